// The twin of `Constellation.llrs` in frames/constellations.py.
#pragma once

#include "kernel/matrix.h"

namespace blindmimo {

// As `Constellation.sides`: for each bit, `each` points on which it is zero, then those of a one.
struct Sides {
    const Complex* points;
    Index bits;
    Index each;
};

// Fills `sides.bits` LLRs for each of `count` symbols. A variance of zero is no symbol.
void demap(const Complex* symbols, const float* variance, Index count, const Sides& sides,
           float* llrs);

}  // namespace blindmimo
