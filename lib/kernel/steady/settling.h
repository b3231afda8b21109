// Decisions in turns with phase and gain. The twin of steady/settling.py.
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
};

bool is_in_range(double energy);

// `smooth` replaces readings in the real parts by phases.
Settled settle(const Matrix& outputs, const Complexes& heard, const Reals& expected,
               const Constellation& points, const std::function<void(Matrix&)>& smooth);

}  // namespace blindmimo::steady
