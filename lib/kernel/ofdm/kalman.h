// The twin of tracking/ofdm/kalman.py.
#pragma once

#include <vector>

#include "kernel/ofdm/records.h"

namespace blindmimo::ofdm {

// What a block has measured: (K, P, D, M) errors of the values, and their (K, P) variances.
struct Measurement {
    Complexes innovation;
    Reals variance;
};

struct Moment {
    float time;
    Complexes predicted;
    Vector<Variances> covariance;
    Measurement measured;
};

void predict(const Users& users, float time, const Reals& boldness);
// `update` is in two halves, since the smoother needs what is between them.
void allow_for_surprise(const Users& users, const Measurement& measured, Index length);
void correct(const Users& users, const Measurement& measured);
// Replaces each moment's prediction by the channel from all the other blocks.
void hold_out(const Users& users, std::vector<Moment>& moments);
void learn(const Users& users, Index symbols);

}  // namespace blindmimo::ofdm
