#include "kernel/subspace.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "constants/subspace.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"
#include "kernel/spectral.h"

namespace blindmimo {
namespace {

using namespace constants::subspace;

double noise_bound(Index rows, Index cols) {
    const double tall = std::sqrt(static_cast<double>(rows));
    const double wide = std::sqrt(static_cast<double>(cols));
    const double root = tall + wide;
    return root * root + kEdgeWidths * root * std::cbrt(1 / tall + 1 / wide);
}

double sweeps_to_surface(const View& snapshots) {
    const auto antennas = static_cast<double>(snapshots.cols);
    const double aspect = antennas / static_cast<double>(snapshots.rows);
    const double edge = (1 + std::sqrt(aspect)) * (1 + std::sqrt(aspect));
    const double lead = (1 + kWeakestSnr) * (1 + aspect / kWeakestSnr) / edge;
    return std::log(antennas) / (2 * std::log(lead) + 1e-6);
}

// The least squared singular value that counts as the `rank`-th user.
double user_threshold(const Frame& frame, double explained, Index rank) {
    const View& y = frame.snapshots;
    const double edge =
        noise_left(frame, explained, rank) * noise_bound(y.cols - rank + 1, y.rows - rank + 1);
    return std::max(edge, kRoundingFloor * kRoundingFloor * frame.energy);
}

Orthonormal project(const View& snapshots, const Matrix& basis) {
    return orthonormalize(multiply(snapshots, basis, Take::kConjugate));
}

Orthonormal gather(const View& snapshots, const Matrix& streams) {
    return orthonormalize(multiply(snapshots.transpose(), streams, Take::kConjugate));
}

Matrix first_guess(const View& all, const Matrix& sketch) {
    const Index every = std::max<Index>(all.cols / (kSketchAntennasPerUser * sketch.cols()), 1);
    const View some = all.transpose().some_rows(0, (all.cols - 1) / every + 1, every).transpose();
    const View few = some.some_rows(0, sketch.rows(), some.rows / sketch.rows());
    const Matrix basis = orthonormalize(multiply(few.transpose(), sketch)).basis;
    return project(some, gather(few, project(few, basis).basis).basis).basis;
}

bool has_settled(const Frame& frame, const Matrix& before, const Matrix& factor, int sweep) {
    const View& y = frame.snapshots;
    const double noise = noise_left(frame, energy(factor), factor.cols());
    const double edge = noise * noise_bound(y.cols, y.rows);
    const double in_pass = kNoiseInPass * noise * static_cast<double>(std::max(y.cols, y.rows));
    double missed = 0;
    for (Index k = 0; k < factor.cols(); ++k) {
        const double pivot = squared(factor(k, k));
        const double earlier = squared(before(k, k));
        if (pivot > edge) {
            missed += (pivot - earlier) / std::max(earlier, edge + kTiny) * in_pass / pivot;
        }
    }
    return missed < kMissedPower &&
           (all_above(factor, kClearance * edge) || sweep + 1 >= sweeps_to_surface(y));
}

// Subspace iteration at rank K. The streams come out with unit norm.
Subspace iterate(const Frame& frame, Matrix streams) {
    for (int sweep = 1;; ++sweep) {
        Orthonormal columns = gather(frame.snapshots, streams);
        Orthonormal rows = project(frame.snapshots, columns.basis);
        if (sweep == kMaxSweeps || has_settled(frame, columns.factor, rows.factor, sweep)) {
            return {std::move(columns.basis), std::move(rows.factor), std::move(rows.basis), 0, 0};
        }
        streams = std::move(rows.basis);
    }
}

// Moves √T from the factor to streams of unit norm, which gives them unit power.
Subspace with_unit_power(Subspace subspace) {
    const float root = std::sqrt(static_cast<float>(subspace.streams.rows()));
    subspace.streams = scaled(subspace.streams, root);
    subspace.factor = scaled(subspace.factor, 1 / root);
    return subspace;
}

void cut_to_users(const Frame& frame, Subspace& subspace) {
    const PrincipalAxes axes = principal_axes(subspace.factor);
    const Index rank = count_users(frame, axes.energies);
    if (rank == subspace.factor.cols()) return;
    Indices kept(rank);
    std::iota(kept.begin(), kept.end(), 0);
    subspace.basis = multiply(subspace.basis, axes.right.columns(kept), Take::kConjugate);
    // A weak axis is orthogonal to the others only as far as float32 resolves it.
    Orthonormal rows = orthonormalize(multiply(subspace.streams, axes.left.columns(kept)));
    Complexes values(rank);
    for (Index k = 0; k < rank; ++k) values[k] = static_cast<float>(std::sqrt(axes.energies[k]));
    subspace.streams = std::move(rows.basis);
    subspace.factor = scale_columns(rows.factor, values);
}

}  // namespace

Matrix Subspace::in_antennas(const Matrix& filters) const {
    Matrix solved = filters.copy();
    for (Index i = factor.rows() - 1; i >= 0; --i) {
        const float pivot = factor(i, i).real();
        for (Index k = 0; k < solved.cols(); ++k) {
            for (Index j = i + 1; j < factor.cols(); ++j)
                solved(i, k) -= times(factor(i, j), solved(j, k));
            solved(i, k) = pivot > 0 ? solved(i, k) / pivot : 0;
        }
    }
    return multiply(basis.view().conjugate(), solved);
}

Reals Subspace::noise_in(const Matrix& filters) const {
    if (noise_power == 0) return Reals(filters.cols());
    Reals noise = shifted_inverse_form(factor, noise_power, filters);
    for (float& each : noise) each = static_cast<float>(each * noise_power);
    return noise;
}

float Subspace::expected_variance(float noise) const {
    const float fitted = noise * freedom / static_cast<float>(streams.rows());
    const float kept = 1 - std::min(fitted, 0.5F);
    return noise / (kept * kept);
}

Index count_users(const Frame& frame, const Vector<double>& energies) {
    auto rank = static_cast<Index>(energies.size());
    for (; rank > 0; --rank) {
        const double explained = std::accumulate(energies.begin(), energies.begin() + rank, 0.0);
        if (energies[rank - 1] > user_threshold(frame, explained, rank)) break;
    }
    return rank;
}

double noise_left(const Frame& frame, double explained, Index rank) {
    const Index freedom = (frame.snapshots.rows - rank) * (frame.snapshots.cols - rank);
    if (freedom == 0) return 0;
    return std::max(frame.energy - explained, kRoundingFloor * frame.energy) /
           static_cast<double>(freedom);
}

Subspace in_basis(const Frame& frame, Matrix basis) {
    Orthonormal rows = project(frame.snapshots, basis);
    return with_unit_power({std::move(basis), std::move(rows.factor), std::move(rows.basis), 0, 0});
}

// A Cholesky factor shows this without finding the singular values.
bool all_above(const Matrix& factor, double threshold) {
    Matrix gram = multiply(factor.adjoint(), factor);
    for (Index k = 0; k < gram.cols(); ++k) gram(k, k) -= static_cast<float>(threshold);
    return cholesky(gram, WeakPivot::kDrop).least > kLeastPivot;
}

Subspace signal_subspace(const Frame& frame, const Matrix& sketch) {
    Subspace subspace = iterate(frame, first_guess(frame.snapshots, sketch));
    const double threshold = user_threshold(frame, energy(subspace.factor), sketch.cols());
    if (!all_above(subspace.factor, threshold)) cut_to_users(frame, subspace);
    subspace.noise_power = noise_left(frame, energy(subspace.factor), subspace.factor.cols());
    subspace.freedom = static_cast<float>(frame.snapshots.cols);
    return with_unit_power(std::move(subspace));
}

}  // namespace blindmimo
