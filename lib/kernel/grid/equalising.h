// Each resource element's symbols, from a fitted channel. The twin of equalising.py.
//
// Its matrices have an element in each column, so that SIMD lanes run across the elements: they
// are the transposes of the twin's. Real values are real parts.
#pragma once

#include "kernel/grid/fitting.h"
#include "kernel/layout.h"

namespace blindmimo {

struct Equations {
    Matrix gram;     // (K K, n)
    Matrix matched;  // (K, n)
};
Equations normal_equations(const Matrix& snapshots, const View& sent, const Matrix& carriers,
                           const Matrix& basis, const ChannelFit& fit);

// Of K streams at n elements.
struct Estimates {
    Matrix mean;
    Matrix variance;
};
Estimates filtered(const Equations& equations, const Matrix& mean, const Matrix& doubt);

struct Decisions {
    Estimates outputs;
    Estimates sent;
    Matrix nats;
    Matrix misfit;
};
// Also updates `excess`.
Decisions decide(const Equations& equations, const Estimates& given, Reals& excess,
                 const Constellation& points);

}  // namespace blindmimo
