// Clears the noise out of a weak subspace's basis, where the channel is sparse in beamspace.
// The twin of denoising.py.
#pragma once

#include "kernel/fourier.h"
#include "kernel/subspace.h"

namespace blindmimo {

// Replaces the subspace by a cleaner one and carries the sparse start over, or leaves both alone.
void denoise(const Frame& frame, Subspace& subspace, Matrix& start, const Fourier& beamspace);

}  // namespace blindmimo
