// The algebra that the synchroniser's stages share. The twin of sync/algebra.py.
//
// These stages keep one signal in each row, as their twins do: they filter and transform along
// time, and their few users would leave most SIMD lanes empty.
#pragma once

#include "kernel/matrix.h"

namespace blindmimo {

constexpr float kTinyPower = 1e-20F;  // keeps a window of zeros from dividing by zero

// exp(2πj · cycles).
Complexes phasors(const Reals& cycles);
// a ∘ b.
Complexes product(Complexes a, const Complexes& b);
// Σ conj(a) · b.
Complex dot(const Complexes& a, const Complexes& b);

Complexes row_of(const Matrix& matrix, Index row);

// The strongest directions of (M, T) signals as columns, and their mean powers, descending.
struct Principal {
    Matrix basis;
    Reals powers;
};
Principal principal(const View& signals, Index rank);

// The inverse of a Gram matrix whose diagonal is raised by `share` of its mean.
Matrix ridge_inverse(Matrix gram, float share);

}  // namespace blindmimo
