// What the frame holds beside the users' directions, when that is not white noise.
// The twin of interference.py.
#pragma once

#include "kernel/subspace.h"

namespace blindmimo {

// John's test of sphericity, on a few snapshots of what lies outside the subspace.
bool is_coloured(const Frame& frame, const Subspace& subspace);

// The subspace, followed by the strongest directions outside it in descending order.
Subspace widen(const Frame& frame, const Subspace& subspace);
// The first directions of a widened subspace.
Subspace leading(const Subspace& wide, Index rank, double noise_power);

// How many of the directions stand above the white noise under them, and its power.
struct Floor {
    Index above;
    double power;
};
Floor above_floor(const Frame& frame, const Subspace& wide, Index least);

// The directions in which to separate users and interferers together.
Subspace sources(const Subspace& wide, const Floor& floor, Index users);

// How many taps give the least error on left-out symbols, for filters that now have `taps`.
Index best_taps(const Subspace& wide, const Matrix& errors, Index taps);

}  // namespace blindmimo
