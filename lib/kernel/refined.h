// The refined chain from frame to users. The twin of refined.py.
#pragma once

#include "kernel/findings.h"
#include "kernel/settings.h"
#include "kernel/subspace.h"

namespace blindmimo {

// The least-squares A of streams ≈ sent · Aᵀ, where each column of sent is in that much doubt.
Matrix fit_channel(const View& streams, const Matrix& sent, const Reals& doubt);

Findings detect(const Frame& frame, const RefinedSettings& settings);

}  // namespace blindmimo
