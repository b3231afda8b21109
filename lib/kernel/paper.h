// The paper's detector from frame to users. The twin of paper.py.
#pragma once

#include "kernel/findings.h"
#include "kernel/settings.h"
#include "kernel/subspace.h"

namespace blindmimo {

// All users are taken to be sending.
Findings detect(const Frame& frame, const PaperSettings& settings);

}  // namespace blindmimo
