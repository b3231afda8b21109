#include "kernel/sparsity.h"

#include <algorithm>

#include "constants/sparsity.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"
#include "kernel/stopwatch.h"

namespace blindmimo {
namespace {

using namespace constants::sparsity;

// beams is (r, M), one beam a column.
Matrix strongest_beams(const Matrix& beams) {
    const Index rank = beams.rows();
    Matrix rotation = Matrix::zeros(rank, rank);
    Reals left = column_energies(beams);
    for (Index column = 0; column < rank; ++column) {
        const Index beam = std::max_element(left.begin(), left.end()) - left.begin();
        const View strongest = beams.adjoint().some_rows(beam, 1);
        const Matrix overlap = multiply(strongest, rotation, Take::kConjugate);
        Matrix direction(strongest);
        for (Index i = 0; i < rank; ++i) {
            for (Index j = 0; j < column; ++j)
                direction(0, i) -= times(rotation(i, j), overlap(0, j));
        }
        const auto norm = static_cast<float>(std::sqrt(energy(direction)));
        for (Index i = 0; i < rank; ++i)
            rotation(i, column) = norm > 0 ? direction(0, i) / norm : 0;
        const Matrix along = multiply(rotation.transpose().some_rows(column, 1), beams);
        for (Index m = 0; m < beams.cols(); ++m) left[m] -= squared(along(0, m));
    }
    return rotation;
}

}  // namespace

Matrix sparse_start(const Subspace& subspace, const Fourier& beamspace, int& steps) {
    const Matrix beams = beamspace.of_rows(subspace.basis.transpose());
    lap(Stage::kBeamspace);
    Matrix rotation = strongest_beams(beams);
    for (int step = 0; step < kMaxSteps; ++step) {
        const Matrix channel = multiply(beams.transpose(), rotation);
        const Matrix gradient = multiply(beams.view().conjugate(), apply(Curve::kCubic, channel));
        const Matrix before = std::exchange(rotation, polar(unit_columns(gradient), kRough));
        ++steps;
        if (movement(before, rotation) < kSettled) break;
    }
    Matrix filters = unit_columns(multiply(subspace.factor, rotation, Take::kConjugate));
    lap(Stage::kL3);
    return filters;
}

}  // namespace blindmimo
