#include "kernel/l3.h"

#include <cmath>

#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

constexpr double kTolerance = 1e-6;
constexpr float kRoundingStep = 0.1F;
constexpr float kRoundingDecay = 0.8F;
constexpr int kRoundingSteps = 20;

// The preconditioner's subspace is the SVD's once no direction gains this share of its energy.
// Only directions that drown in the noise take all the sweeps, and any of those serves.
constexpr float kSubspaceSettled = 1e-5F;
constexpr int kMaxSweeps = 50;

double real_dot(const Matrix& a, const Matrix& b) {
    double sum = 0;
    for (const Complex part : column_dots(a, b)) sum += part.real();
    return sum;
}

// The product of a triangular factor's squared diagonal, as a logarithm.
double log_volume(const Matrix& factor) {
    double sum = 0;
    for (Index k = 0; k < factor.cols(); ++k) sum += std::log(squared(factor(k, k)) + 1e-30);
    return sum;
}

}  // namespace

Ascent ascend(const Matrix& beams, const Matrix& start, const Reals& weights, int max_steps,
              double tolerance) {
    // |w p| w p · w = w³ |p| p, so G scales the gradient's columns and nothing else.
    Complexes cubes(weights.size());
    for (std::size_t k = 0; k < weights.size(); ++k) {
        cubes[k] = 3 * weights[k] * weights[k] * weights[k];
    }
    Ascent ascent{start.copy(), {}, {}};
    double previous = 0;
    for (int step = 0; step < max_steps; ++step) {
        const Matrix shaped = apply(Curve::kCubic, multiply(beams.transpose(), ascent.estimate));
        const Matrix gradient = scale_columns(multiply(beams.view().conjugate(), shaped), cubes);
        const double objective = real_dot(ascent.estimate, gradient) / 3;  // Euler's theorem
        Matrix following = polar(gradient);
        ascent.objective.push_back(objective);
        ascent.optimality.push_back(real_dot(blend(following, 1, ascent.estimate, -1), gradient));
        ascent.estimate = std::move(following);
        ascent.converged =
            objective - previous <= (tolerance > 0 ? tolerance : kTolerance) * objective;
        if (ascent.converged && tolerance > 0) break;
        previous = objective;
    }
    return ascent;
}

Matrix precondition(const Matrix& beams, const Matrix& start) {
    Orthonormal rows{start.copy(), {}};
    Matrix basis;
    double previous = -HUGE_VAL;
    for (int sweep = 0; sweep < kMaxSweeps; ++sweep) {
        basis = orthonormalize(multiply(beams.transpose(), rows.basis, Take::kConjugate)).basis;
        rows = orthonormalize(multiply(beams, basis, Take::kConjugate));
        const double volume = log_volume(rows.factor);
        if (volume - std::exchange(previous, volume) < kSubspaceSettled) break;
    }
    return multiply(multiply(rows.basis, polar(rows.factor)), Matrix(basis.transpose()));
}

Matrix least_squares(const Matrix& beams, const Matrix& conditioned, const Matrix& estimate) {
    const Matrix channel = multiply(conditioned.transpose(), estimate);
    return multiply(beams, dual_basis(channel), Take::kConjugate);
}

Matrix rounding(const Matrix& beams, const Matrix& estimate) {
    const Matrix channel = multiply(beams.transpose(), estimate);
    Matrix mixing = Matrix::identity(estimate.cols());
    float size = kRoundingStep;
    for (int step = 0; step < kRoundingSteps; ++step) {
        Matrix slope = multiply(channel.adjoint(), apply(Curve::kPhase, multiply(channel, mixing)));
        for (Index k = 0; k < slope.cols(); ++k) slope(k, k) = 0;
        mixing = blend(mixing, 1, unit_columns(slope), -size);
        size *= kRoundingDecay;
    }
    return multiply(estimate, mixing);
}

}  // namespace blindmimo
