// What each method needs to know. The twin of settings.py, with the transforms planned.
#pragma once

#include <optional>
#include <vector>

#include "kernel/fourier.h"
#include "kernel/layout.h"

namespace blindmimo {

struct RefinedSettings {
    FrameLayout layout;
    Fourier beamspace;
    double max_cfo;
    std::optional<Fourier> frequency_search;  // where max_cfo is above zero
    Matrix sketch;                            // (sketch_len, K)
    std::vector<Matrix> restarts;             // square, one for each attempt after the first
};

struct PaperSettings {
    FrameLayout layout;
    Fourier beamspace;
    Matrix start;   // A⁰, (T, K)
    Reals weights;  // the diagonal of G^-½
    bool precondition;
    bool rounding;
    int steps;
    double tolerance;  // zero takes all the steps
};

}  // namespace blindmimo
