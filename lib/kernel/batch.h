// Runs a method over a batch of frames, on one thread or several.
#pragma once

#include <cstdint>
#include <variant>

#include "kernel/settings.h"

namespace blindmimo {

using Settings = std::variant<RefinedSettings, PaperSettings>;

// The caller's contiguous arrays, already holding the result for "nobody was found".
struct Results {
    Complex* symbols;          // (N, T, K)
    bool* active;              // (N, K)
    float* sinr_db;            // (N, K)
    Complex* channel;          // (N, M, K)
    Complex* filters;          // (N, M, K), or null
    float* cfo;                // (N, K)
    double* noise_power;       // (N)
    std::int32_t* taps;        // (N)
    std::int32_t* iterations;  // (N)
    bool* converged;           // (N)
    double* objective;         // (N, steps), or null
    double* optimality;        // (N, steps), or null
    Index users;
    Index steps;
};

// The frames are (T, M), of any scale. One of zeros, or with a NaN or an infinity, is passed over.
// A frame's result depends on that frame alone, whichever thread takes it.
void detect_batch(const Settings& settings, const Batch& batch, const Results& results,
                  int threads);

}  // namespace blindmimo
