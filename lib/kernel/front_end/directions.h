// The directions that a frame's sources come from, and the removal of what comes from elsewhere.
// The twin of directions.py.
#pragma once

#include "kernel/matrix.h"

namespace blindmimo {

class Directions {
public:
    // From an (M, T) frame without its mean, and without `margin` symbols at each end.
    Directions(const View& frame, Index users, Index margin);

    // (M, r): those above the noise, or else one of zeros.
    [[nodiscard]] const Matrix& basis() const { return basis_; }
    [[nodiscard]] const Reals& powers() const { return powers_; }

    // Removes the DC and the ends' pulses from other directions. Returns that DC, (M, 1).
    Matrix clear(Matrix& frame) const;

private:
    [[nodiscard]] Matrix outside(const Matrix& snapshots) const;
    [[nodiscard]] Index above_noise(Index symbols) const;
    void keep(Index count);
    void clear_end(Matrix& frame, Index first) const;

    Index margin_;
    Matrix mean_;
    Matrix basis_;
    Reals powers_;
    float rest_ = 0;  // the power that lies outside the basis
};

}  // namespace blindmimo
