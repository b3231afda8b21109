// The refined chain from frame to streams. The twin of refined.py.
#pragma once

#include "kernel/settings.h"
#include "kernel/streams.h"
#include "kernel/subspace.h"

namespace blindmimo {

// The least-squares A of streams ≈ sent · Aᵀ, where each column of sent is in that much doubt.
Matrix fit_channel(const View& streams, const Matrix& sent, const Reals& doubt);

Streams separate(const Frame& frame, const RefinedSettings& settings, bool with_filters);

}  // namespace blindmimo
