// Passes over spectra: the twins of separation/bins.py, which says what each gives. SIMD lanes run
// along frequency. All arrays are dense, in numpy's order.
#pragma once

#include "kernel/matrix.h"

namespace blindmimo::bins {

constexpr Index kMultiple = kAlignment / sizeof(Complex);  // that the bins must be of

struct Spectra {
    const Complex* data;  // (frames, size, repeats · bins)
    Index frames;
    Index size;
    Index repeats;
    Index bins;
};

void bin_covariances(const Spectra& spectra, Complex* covariances);
// `weights` are (outputs, size, bins), and a row of the spectra holds one.
void bin_outputs(const Spectra& spectra, const Complex* weights, Index outputs, Complex* mixed);

}  // namespace blindmimo::bins
