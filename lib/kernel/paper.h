// The paper's detector from frame to streams. The twin of paper.py.
#pragma once

#include "kernel/settings.h"
#include "kernel/streams.h"
#include "kernel/subspace.h"

namespace blindmimo {

// All users are taken to be sending.
Streams separate(const Frame& frame, const PaperSettings& settings, bool with_filters);

}  // namespace blindmimo
