#include "kernel/sync/algebra.h"

#include <algorithm>
#include <cmath>

#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"
#include "kernel/spectral.h"

namespace blindmimo {
namespace {

constexpr int kSweeps = 2;
constexpr float kLeastPower = 1e-7F;  // of the strongest: the rounding of float32

}  // namespace

Complexes phasors(const Reals& cycles) {
    Matrix line = Matrix::zeros(1, static_cast<Index>(cycles.size()));
    std::copy(cycles.begin(), cycles.end(), line.row(0));
    return row_of(apply(Curve::kPhasor, line), 0);
}

Complexes product(Complexes a, const Complexes& b) {
    for (std::size_t i = 0; i < a.size(); ++i) a[i] = times(a[i], b[i]);
    return a;
}

Complex dot(const Complexes& a, const Complexes& b) {
    std::complex<double> sum;
    for (std::size_t i = 0; i < a.size(); ++i) sum += times(std::conj(a[i]), b[i]);
    return Complex(sum);
}

Complexes row_of(const Matrix& matrix, Index row) {
    return {matrix.row(row), matrix.row(row) + matrix.cols()};
}

Principal principal(const View& signals, Index rank) {
    Matrix basis = Matrix::zeros(signals.rows, rank);
    for (Index k = 0; k < rank; ++k) {
        const Index snapshot = (k + 1) * (signals.cols - 1) / (rank + 1);
        for (Index m = 0; m < signals.rows; ++m) basis(m, k) = signals(m, snapshot);
    }
    for (int sweep = 0; sweep < kSweeps; ++sweep) {
        // Unit columns keep the Gram matrices within float32's range, however weak the signals.
        const Matrix streams = multiply(signals.adjoint(), unit_columns(basis));
        basis = orthonormalize(multiply(signals, unit_columns(streams))).basis;
    }
    const Matrix streams = multiply(signals.adjoint(), basis);
    const PrincipalAxes axes = principal_axes(multiply(streams.adjoint(), streams));
    Reals powers(rank);
    for (Index k = 0; k < rank; ++k) {
        const double power = std::sqrt(axes.energies[k]) / static_cast<double>(signals.cols);
        powers[k] = std::max(static_cast<float>(power), kLeastPower * powers[0] + kTinyPower);
    }
    return {multiply(basis, axes.right), std::move(powers)};
}

Matrix ridge_inverse(Matrix gram, float share) {
    const float load = share * trace(gram) / static_cast<float>(gram.cols()) + kTinyPower;
    for (Index k = 0; k < gram.cols(); ++k) gram(k, k) += load;
    const Matrix root = cholesky(gram).inverse;
    return multiply(root, Matrix(root.adjoint()));
}

}  // namespace blindmimo
