// The antenna stage's one pass over the samples: the twin of antennas/levels.py.
#pragma once

#include "constants/levels.h"
#include "kernel/matrix.h"

namespace blindmimo::levels {

constexpr Index kCell = constants::levels::kCell;

// The snapshots are dense, (count · kCell, antennas). There is a mean and a peak for each cell.
void measure(const Complex* snapshots, Index count, Index antennas, float* means, float* peaks);

}  // namespace blindmimo::levels
