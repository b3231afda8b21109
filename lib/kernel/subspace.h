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
    Matrix factor;       // (r, r)
    Matrix streams;      // (T, r), uncorrelated and of unit power
    double noise_power;  // zero where M = r leaves nothing to measure it on
    float freedom;       // how many entries of a basis vector were fitted to the frame: M, or fewer

    // The error power that the noise alone leaves in each unbiased MMSE filter's output.
    [[nodiscard]] Reals noise_in(const Matrix& filters) const;
    // The same for one filter, allowing for a basis that was itself fitted to the noise.
    [[nodiscard]] float expected_variance(float noise) const;
};

// The noise power that a fit of that rank leaves in the frame.
double noise_left(const Frame& frame, double explained, Index rank);

// The frame's part in an orthonormal basis. Its noise power and freedom are left to the caller.
Subspace in_basis(const Frame& frame, Matrix basis);
// Whether every squared singular value of `factor` is above `threshold`.
bool all_above(const Matrix& factor, double threshold);

// sketch is random, (sketch_len, K).
Subspace signal_subspace(const Frame& frame, const Matrix& sketch);

}  // namespace blindmimo
