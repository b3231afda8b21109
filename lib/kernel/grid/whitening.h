// The noise's power and colour, from what a fit leaves. The twin of whitening.py.
#pragma once

#include "kernel/matrix.h"

namespace blindmimo::grid {

struct Noise {
    // From an (n, M) residual with that many degrees of freedom at each antenna.
    Noise(const Matrix& rest, float freedom, float signal_power);

    // Of (n, M) snapshots.
    [[nodiscard]] Matrix whiten(const View& snapshots) const;

    float power = 0;
    float excess = 0;
    Matrix directions;  // (r, M)
    Matrix removal;     // (M, r): their adjoint, times each one's gain less one
};

}  // namespace blindmimo::grid
