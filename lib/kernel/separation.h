// Separates a subspace's streams, checks each, and tries again. The twin of separation.py.
#pragma once

#include "kernel/decisions.h"
#include "kernel/settings.h"
#include "kernel/subspace.h"

namespace blindmimo {

struct Separation {
    Fit fit;
    int steps;
    bool converged;  // every stream is as good as the noise allows, or plainly on the points
};

// One filter for each user found, in no particular order or rotation.
Separation separate(const Subspace& subspace, const Matrix& start, const RefinedSettings& settings);

}  // namespace blindmimo
