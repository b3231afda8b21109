// The directions that a frame's users come from, and the removal of what comes from elsewhere.
// The twin of directions.py.
#pragma once

#include "kernel/matrix.h"

namespace blindmimo {

class Directions {
public:
    // From an (M, T) frame without its mean, and without `margin` symbols at each end.
    Directions(const View& frame, Index users, Index margin);

    // (M, K), with zeros for the directions that hold only noise.
    [[nodiscard]] const Matrix& basis() const { return basis_; }
    [[nodiscard]] const Reals& powers() const { return powers_; }

    // Removes the DC and the ends' pulses from other directions. Returns that DC, (M, 1).
    Matrix clear(Matrix& frame) const;

private:
    [[nodiscard]] Matrix outside(const Matrix& snapshots) const;
    void drop_noise(Index symbols);
    void clear_end(Matrix& frame, Index first) const;

    Index margin_;
    Matrix mean_;
    Matrix basis_;
    Reals powers_;
    float rest_ = 0;  // the power that lies outside the basis
};

}  // namespace blindmimo
