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

double noise_edge(Index rows, Index cols) {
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
        noise_left(frame, explained, rank) * noise_edge(y.cols - rank + 1, y.rows - rank + 1);
    return std::max(edge, kRoundingFloor * kRoundingFloor * frame.energy);
}

Orthonormal project(const View& snapshots, const Matrix& basis) {
    return orthonormalize(multiply(snapshots, basis, Take::kConjugate));
}

Matrix gather(const View& snapshots, const Matrix& streams) {
    return orthonormalize(multiply(snapshots.transpose(), streams, Take::kConjugate)).basis;
}

Matrix first_guess(const View& snapshots, const Matrix& sketch) {
    const View few = snapshots.some_rows(0, sketch.rows(), snapshots.rows / sketch.rows());
    const Matrix basis = orthonormalize(multiply(few.transpose(), sketch)).basis;
    return gather(few, project(few, basis).basis);
}

bool has_settled(const Frame& frame, const Matrix& before, const Matrix& factor, int sweep) {
    const double edge = noise_edge(frame.snapshots.cols, frame.snapshots.rows) *
                        noise_left(frame, energy(factor), factor.cols());
    double missed = 0;
    for (Index k = 0; k < factor.cols(); ++k) {
        const double pivot = squared(factor(k, k));
        if (pivot > edge) {
            missed += (pivot - squared(before(k, k))) / pivot * (edge / pivot) * (edge / pivot);
        }
    }
    return missed < kMissedPower &&
           (all_above(factor, kClearance * edge) || sweep >= sweeps_to_surface(frame.snapshots));
}

// Subspace iteration at rank K. The streams come out with unit norm.
Subspace iterate(const Frame& frame, Matrix basis) {
    Orthonormal rows = project(frame.snapshots, basis);
    for (int sweep = 2; sweep <= kMaxSweeps; ++sweep) {
        const Matrix before = std::move(rows.factor);
        basis = gather(frame.snapshots, rows.basis);
        rows = project(frame.snapshots, basis);
        if (has_settled(frame, before, rows.factor, sweep)) break;
    }
    return {std::move(basis), std::move(rows.factor), std::move(rows.basis), 0, 0};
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
