// A carrier's phase as a line plus a random walk. The twin of drift.py.
#pragma once

#include <array>

#include "constants/drift.h"
#include "kernel/fourier.h"

namespace blindmimo {

struct SmoothPhase {
    Reals phase;
    float offset = 0;  // the line's value at the first symbol
    float slope = 0;
};

class PhaseSmoother {
public:
    explicit PhaseSmoother(Index frame_len);

    // The phase behind a frame's noisy readings.
    [[nodiscard]] SmoothPhase smooth(const Reals& seen) const;

private:
    static constexpr int kWalks = constants::drift::kWalks;
    using ByWalk = std::array<float, kWalks>;

    [[nodiscard]] Index likeliest_walk(const Reals& terms) const;

    Cosine cosine_;
    std::vector<ByWalk> noise_share_;  // of each term
    std::array<double, kWalks> price_{};
};

}  // namespace blindmimo
