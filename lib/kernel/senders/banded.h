// The equaliser's linear system. The twin of banded.py, which gives the arrays' layout.
#pragma once

#include "kernel/matrix.h"

namespace blindmimo {

struct BandedSystem {
    const Complex* gram;  // (size, width)
    const float* root;
    const Complex* right;
    Index size;  // times · senders
    Index senders;
    Index width;
};

void solve_banded(const BandedSystem& system, Complex* solution, float* diagonal);

}  // namespace blindmimo
