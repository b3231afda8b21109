// The operations on single signals that the front end's stages share.
//
// These stages keep one signal in each row, as their twins do: they filter and transform along
// time, and their few users would leave most SIMD lanes empty.
#pragma once

#include "kernel/linalg.h"

namespace blindmimo {

// exp(2πj · cycles).
Complexes phasors(const Reals& cycles);
// a ∘ b.
Complexes product(Complexes a, const Complexes& b);
// Σ conj(a) · b.
Complex dot(const Complexes& a, const Complexes& b);

Complexes row_of(const Matrix& matrix, Index row);

}  // namespace blindmimo
