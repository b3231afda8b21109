// Fits each user of a detected frame again, at its own timing. The twin of refit.py.
#pragma once

#include "kernel/front_end/equaliser.h"
#include "kernel/front_end/timing.h"

namespace blindmimo {

// What the detector found of the r users who sent.
struct Detected {
    Matrix filters;  // (M, r)
    Vector<Complexes> symbols;
    Reals cfo;
    float noise_power;
};

// A frame's spectra. Without a matched filter there are no pulses, and they are the frame itself.
struct Signal {
    Matrix spectra;
    const MatchedFilter* matched;
    float clock;
};

struct Refitted {
    Vector<Equalised> users;
    Reals delays;
};

Refitted fit_users(const Signal& signal, const Detected& found, const Constellation& points,
                   const PhaseSmoother& smoother);

}  // namespace blindmimo
