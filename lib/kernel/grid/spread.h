// How alike the snapshots of nearby subcarriers are. The twin of `cosines` in spread.py.
#pragma once

#include "kernel/matrix.h"

namespace blindmimo::grid {

// (lags, N) from two batches of N matrices, each of some snapshots by M antennas.
Reals cosines(const Batch& one, const Batch& other, const Indices& lags);

}  // namespace blindmimo::grid
