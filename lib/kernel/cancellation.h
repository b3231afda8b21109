// Takes coloured noise out of the users' streams, and finds users that an interferer displaced.
// The twin of cancellation.py.
#pragma once

#include "kernel/assessment.h"
#include "kernel/settings.h"

namespace blindmimo {

// The result is `complete` if it has converged. Adds to `steps`.
Assessment cancel_interference(const Frame& frame, Assessment first, bool coloured,
                               const RefinedSettings& settings, int& steps);

}  // namespace blindmimo
