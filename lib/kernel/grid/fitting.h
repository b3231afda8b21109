// The channel in one window of the grid, fitted to soft decisions. The twin of fitting.py.
//
// Its matrices have an element in each row, as the twin's do. Real values are real parts.
#pragma once

#include "kernel/linalg.h"

namespace blindmimo {

// The posterior of K streams' coefficients, for B polynomials and M antennas.
struct ChannelFit {
    Matrix coefficients;  // (K B, M)
    Matrix covariance;    // (K B, K B)
    float taps;
};

// (n, K B) products of (n, K) symbols and (n, B) polynomials.
Matrix features(const View& sent, const View& basis);

// `priors` is (K B, B): one stream's after another.
ChannelFit fit_channel(const Matrix& snapshots, const View& sent, const View& doubt,
                       const Matrix& basis, const View& priors);

// `orders` holds each polynomial's order in time plus that in frequency.
Matrix learnt_priors(const View& priors, const ChannelFit& fit, const Reals& orders);

}  // namespace blindmimo
