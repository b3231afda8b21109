// The twin of tracking/decide.py. A user's columns lie in one row, so the lanes run along time.
#pragma once

#include "kernel/layout.h"
#include "kernel/tracking/state.h"

namespace blindmimo::tracking {

struct Range {
    Index first;
    Index stop;

    [[nodiscard]] Index size() const { return stop - first; }
};

// Soft symbols for the columns, of which those in `held` may have a variance below one.
struct Given {
    const Complex* mean;  // of the first that is held
    const float* variances;
    Range held;
};

struct Columns {
    Index count;
    Range on;
    Range counted;
    Constellation points;
    Given given;

    [[nodiscard]] float time(Index column) const {
        return static_cast<float>(2 * column - count + 1) / 2;
    }
};

struct Decided {
    Matrix symbols;
    Matrix mean;
    Reals variances;
    Reals phase;
    Matrix turns;  // its phasors
    float variance;
    float radial;
    float llr;
    float wander;
    Line carrier;
    Line clock;
};

Decided decide(const Complex* outputs, const Columns& where, const UserHead& predicted,
               float variance, const Reals& leaks, const Decided* before);

}  // namespace blindmimo::tracking
