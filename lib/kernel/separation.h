// Separates a subspace's streams, checks each, and tries again. The twin of separation.py.
#pragma once

#include "kernel/decisions.h"
#include "kernel/settings.h"
#include "kernel/subspace.h"

namespace blindmimo {

// One filter for each source found, in no particular order or rotation. Adds to `steps`.
Fit separate(const Subspace& subspace, const Matrix& start, const RefinedSettings& settings,
             int& steps, bool only_once = false);

}  // namespace blindmimo
