#include "kernel/l3.h"

#include <algorithm>
#include <cmath>

#include "constants/l3.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

using namespace constants::l3;

// The preconditioner's subspace is the SVD's once no direction gains this share of its energy.
// Only directions that drown in the noise take all the sweeps, and any of those serves.
constexpr float kSubspaceSettled = 1e-5F;
constexpr int kMaxSweeps = 50;

// A long frame is iterated on Y Yᴴ, at M² K a step in place of 2 M T K, if that takes no more than
// this share of the work.
constexpr double kGramShare = 0.75;
constexpr int kUsualSteps = 26;
// The squares in Y Yᴴ would blur a stream with less than these shares: of the frame's energy, and
// of its own apart from the other streams.
constexpr float kWeakestShare = 1e-3F;
constexpr float kWeakestPivot = 0.02F;
constexpr Index kPanel = 32;

// Re ⟨a, b · diag(weights)⟩.
double real_dot(const Matrix& a, const Matrix& b, const Complexes& weights) {
    const Complexes parts = column_dots(a, b);
    double sum = 0;
    for (std::size_t k = 0; k < parts.size(); ++k) {
        sum += static_cast<double>(parts[k].real()) * weights[k].real();
    }
    return sum;
}

// The product of a triangular factor's squared diagonal, as a logarithm.
double log_volume(const Matrix& factor) {
    double sum = 0;
    for (Index k = 0; k < factor.cols(); ++k) sum += std::log(squared(factor(k, k)) + 1e-30);
    return sum;
}

// Y Yᴴ, from the products below its diagonal.
Matrix antenna_gram(const Matrix& beams) {
    const Index antennas = beams.cols();
    Matrix gram = Matrix::zeros(antennas, antennas);
    for (Index first = 0; first < antennas; first += kPanel) {
        const Matrix panel(beams.view().some_columns(first, std::min(kPanel, antennas - first)));
        const Matrix part =
            multiply(beams.transpose().some_rows(first, antennas - first), panel, Take::kConjugate);
        for (Index i = 0; i < part.rows(); ++i) {
            std::copy_n(part.row(i), part.cols(), gram.row(first + i) + first);
            for (Index j = 0; j < part.cols() && i >= kPanel; ++j) {
                gram(first + j, first + i) = std::conj(part(i, j));
            }
        }
    }
    return gram;
}

// Whether Y Yᴴ repays its cost, in multiplications.
bool gram_pays(const Matrix& beams, const Matrix& start, int max_steps) {
    const auto antennas = static_cast<double>(beams.cols());
    const auto frame_len = static_cast<double>(beams.rows());
    const auto columns =
        static_cast<double>((std::min(max_steps, kUsualSteps) - 1) * start.stride());
    return antennas * (frame_len / 2 + columns) < kGramShare * 2 * frame_len * columns;
}

// Y · polar(Yᴴ S), as Y Yᴴ S (Sᴴ Y Yᴴ S)^-½. It is empty where the squares would cost accuracy.
Matrix step_by_gram(const Matrix& gram, const Matrix& slope) {
    const Matrix image = multiply(gram, slope);
    const Matrix small = multiply(slope.adjoint(), image);
    const float total = trace(gram);
    const Reals sizes = column_energies(slope);
    for (Index k = 0; k < small.cols(); ++k) {
        if (!(small(k, k).real() > kWeakestShare * total * sizes[k])) return {};
    }
    const Cholesky parts = cholesky(small, WeakPivot::kDrop);
    if (parts.least < kWeakestPivot) return {};
    return multiply(image, multiply(parts.inverse, polar(parts.factor)));
}

}  // namespace

// The loop carries P = Y A. The gradient is Yᴴ S for the slope S, so ⟨A, ∇⟩ = ⟨P, S⟩.
Ascent ascend(const Matrix& beams, const Matrix& start, const Reals& weights, int max_steps,
              double tolerance) {
    // |w p| w p · w = w³ |p| p, so G scales the gradient's columns and nothing else.
    Complexes cubes(weights.size());
    for (std::size_t k = 0; k < weights.size(); ++k) {
        cubes[k] = 3 * weights[k] * weights[k] * weights[k];
    }
    const bool by_gram = gram_pays(beams, start, max_steps);
    const Matrix gram = by_gram ? antenna_gram(beams) : Matrix();
    Ascent ascent;
    Matrix channel = multiply(beams.transpose(), start);
    double previous = 0;
    for (int step = 1;; ++step) {
        const Matrix shaped = apply(Curve::kCubic, channel);
        const double objective = real_dot(channel, shaped, cubes) / 3;  // Euler's theorem
        ascent.converged =
            objective - previous <= (tolerance > 0 ? tolerance : kTolerance) * objective;
        const bool last = step >= max_steps || (ascent.converged && tolerance > 0);
        Matrix following;
        if (by_gram && !last) following = step_by_gram(gram, scale_columns(shaped, cubes));
        if (following.rows() == 0) {
            ascent.estimate =
                polar(scale_columns(multiply(beams.view().conjugate(), shaped), cubes));
            following = multiply(beams.transpose(), ascent.estimate);
        }
        ascent.objective.push_back(objective);
        ascent.optimality.push_back(real_dot(following, shaped, cubes) - 3 * objective);
        channel = std::move(following);
        previous = objective;
        if (last) return ascent;
    }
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
