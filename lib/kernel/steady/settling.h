// Decisions in turns with phase, gain and timing. The twin of steady/settling.py.
#pragma once

#include <functional>

#include "kernel/layout.h"

namespace blindmimo::steady {

struct Settled {
    Matrix symbols;  // (n, K)
    Matrix sent;
    Matrix phase;  // in the real parts, and in cycles
    Reals doubt;
    Reals error;
    Reals gain;
    Reals late;
};

bool is_in_range(double energy);

// Without timing, `slopes` has no rows. `smooth` replaces readings in the real parts by phases.
Settled settle(const Matrix& outputs, const Complexes& heard, const Matrix& slopes,
               const Reals& expected, const Constellation& points,
               const std::function<void(Matrix&)>& smooth);

}  // namespace blindmimo::steady
