// The frame's signal subspace, its noise power and the number of users present.
// The twin of subspace.py.
#pragma once

#include "kernel/matrix.h"

namespace blindmimo {

// A frame as the stream carries it, (T, M), with its Σ |y|².
struct Frame {
    View snapshots;
    double energy;
    double unit = 1;  // what the caller's samples were divided by
};

// snapshots ≈ streams · factor · basisᵀ, at the rank r that stands above the noise.
struct Subspace {
    Matrix basis;        // (M, r), orthonormal columns
    Matrix factor;       // (r, r), upper triangular
    Matrix streams;      // (T, r), uncorrelated and of unit power
    double noise_power;  // zero where M = r leaves nothing to measure it on
    float freedom;       // how many entries of a basis vector were fitted to the frame: M, or fewer

    // r / T: the share of the error that a fit over these streams hides.
    [[nodiscard]] float overlap() const {
        return static_cast<float>(streams.cols()) / static_cast<float>(streams.rows());
    }
    // (r, n) filters on the streams as (M, n) filters on the snapshots.
    [[nodiscard]] Matrix in_antennas(const Matrix& filters) const;
    // The error power that the noise alone leaves in each unbiased MMSE filter's output.
    [[nodiscard]] Reals noise_in(const Matrix& filters) const;
    // The same for one filter, allowing for a basis that was itself fitted to the noise.
    [[nodiscard]] float expected_variance(float noise) const;
};

// The noise power that a fit of that rank leaves in the frame.
double noise_left(const Frame& frame, double explained, Index rank);

// How many of the descending squared singular values stand above the noise that follows.
Index count_users(const Frame& frame, const Vector<double>& energies);

// The frame's part in an orthonormal basis. Its noise power and freedom are left to the caller.
Subspace in_basis(const Frame& frame, Matrix basis);
// Whether every squared singular value of `factor` is above `threshold`.
bool all_above(const Matrix& factor, double threshold);

// sketch is random, (sketch_len, K).
Subspace signal_subspace(const Frame& frame, const Matrix& sketch);

}  // namespace blindmimo
