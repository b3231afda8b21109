// The twin of tracking/ofdm/loop.py.
#pragma once

#include "kernel/layout.h"
#include "kernel/ofdm/records.h"

namespace blindmimo::ofdm {

// What one `Turn` works on. `residuals` has room for two grids, or is null.
struct Slot {
    const Band& band;
    const Constellation* points;  // by ID
    Users users;
    Noise noise;
    const float* grid;
    Given given;
    float smoothing;
    Outputs out;
    float* residuals;

    [[nodiscard]] const Constellation& points_of(Index user) const {
        return points[users.rows[user]];
    }
};

void run(const Slot& slot);

}  // namespace blindmimo::ofdm
