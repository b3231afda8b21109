// The burst separator's passes: the twins of separation/bursts/collisions.py, which says what each
// gives. All arrays are dense, in numpy's order, and snapshots are whole ticks.
#pragma once

#include "constants/collisions.h"
#include "kernel/simd/cells.h"

namespace blindmimo::collisions {

constexpr Index kTick = constants::collisions::kTick;

void ticks(const cells::Snapshots& snapshots, const View& whitener, Complex* whitened,
           float* energies);
// Of one piece.
void piece_covariance(const cells::Snapshots& snapshots, Complex* covariance);
// `filters` are (size, antennas), and are turned in place.
void unmixed(const cells::Snapshots& snapshots, Index size, Complex* filters, Complex* moments);

}  // namespace blindmimo::collisions
