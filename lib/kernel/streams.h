// The n streams that a method found in one frame, in no particular order or rotation.
#pragma once

#include "kernel/matrix.h"

namespace blindmimo {

struct Streams {
    Matrix symbols;  // (T, n)
    Reals error;
    Matrix channel;  // (M, n)
    Matrix filters;  // (M, n), if asked for: snapshots · filters are the symbols on their carriers
    Reals cfo;
    double noise_power = 0;
    int taps = 0;
    int iterations = 0;
    bool converged = true;
    Vector<double> objective;  // of the paper's method, before each step
    Vector<double> optimality;
    double trace_unit = 1;  // what those two are multiples of
};

}  // namespace blindmimo
