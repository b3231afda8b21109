// The twin of tracking/ofdm/demodulation.py.
#pragma once

#include "kernel/fourier.h"
#include "kernel/ofdm/records.h"

namespace blindmimo::ofdm {

struct Tuning {
    double origin;
    double period;
    double window;
    double cfo;
    Complexes dc;
    float gain;
    Index number;
};

struct Stretch {
    View snapshots;
    std::int64_t first;
};

void demodulate(const Band& band, const Fourier& transform, const Stretch& held,
                const Tuning& tuning, Index slot, float* grid);

}  // namespace blindmimo::ofdm
