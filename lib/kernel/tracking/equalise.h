// The twin of tracking/equalise.py, which gives the method.
#pragma once

#include "kernel/tracking/model.h"

namespace blindmimo::tracking {

struct Equalised {
    Matrix outputs;  // (K, columns)
    Reals variance;
};

Equalised equalise(const Model& model, const Matrix& samples, const Precision& precision,
                   Reals prior);

}  // namespace blindmimo::tracking
