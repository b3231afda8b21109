// Steps of expectation-maximisation, each in a window of the grid. The twin of stepping.py.
#pragma once

#include "kernel/grid/fitting.h"
#include "kernel/layout.h"

namespace blindmimo::grid {

// One of the caller's arrays, with up to three axes and any steps.
template <class T>
struct Field {
    T* data;
    Index symbol_step;
    Index subcarrier_step;
    Index last_step;

    T& operator()(Index symbol, Index subcarrier, Index last = 0) const {
        return data[symbol * symbol_step + subcarrier * subcarrier_step + last * last_step];
    }
};

struct Grid {
    Field<const Complex> snapshots;  // each one contiguous
    Field<const bool> used;
    Index antennas;
    Constellation points;
};

struct Tracks {
    Index streams;
    Field<Complex> outputs;
    Field<float> variance;
    Field<Complex> mean;
    Field<float> doubt;
    Field<float> nats;
    Field<float> misfit;
    Field<Complex> given_mean;
    Field<float> given_doubt;
    Field<double> cycles;  // by symbol and stream
    double* slope;
    float* excess;
};

struct Step {
    Index first;
    Index low;
    Index high;
    float learning;
    bool measures_noise;
    bool is_kept;
};

struct Window {
    Matrix coefficients;  // (K B, M), not whitened
    float noise;
    float excess;
    Vector<double> cycles;  // (S, K)
    Vector<double> slope;
};

// The windows of the steps that are kept. `symbols` may be null.
Vector<Window> run_steps(const Grid& grid, const Tracks& tracks, const Basis& basis,
                         Vector<Matrix>& priors, bool is_fresh, const Vector<Step>& steps,
                         const Field<Complex>* symbols);

}  // namespace blindmimo::grid
