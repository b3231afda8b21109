// ℓ3 polar iterations on the signal subspace. The twin of sparsity.py.
#pragma once

#include "kernel/fourier.h"
#include "kernel/subspace.h"

namespace blindmimo {

// Filters of unit norm for the subspace's streams. Adds the steps taken to `steps`.
Matrix sparse_start(const Subspace& subspace, const Fourier& beamspace, int& steps);

}  // namespace blindmimo
