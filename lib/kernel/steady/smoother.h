// The phases of all users' carriers over a window. The twin of `_smooth` in steady/pulsed.py.
#pragma once

#include "kernel/front_end/drift.h"

namespace blindmimo::steady {

class Smoother {
public:
    explicit Smoother(Index length);

    // Replaces the readings in the real parts of each column by phases.
    void smooth(Matrix& readings) const;
    // The rise of each column's straight line, from one row to the next.
    [[nodiscard]] Reals slopes(const Matrix& phases) const;

private:
    Matrix line_;  // (2, length), orthonormal: a constant and a ramp
    Matrix slow_;  // the slowest cosines, likewise
    PhaseSmoother wandering_;
};

}  // namespace blindmimo::steady
