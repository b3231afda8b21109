// The separator's passes over the samples: the twins of separation/cells.py, which says what each
// gives. SIMD lanes run along time, within one cell. All arrays are dense, in numpy's order.
#pragma once

#include "constants/cells.h"
#include "kernel/matrix.h"

namespace blindmimo::cells {

constexpr Index kCell = constants::cells::kCell;
constexpr Index kBlock = constants::cells::kBlock;
constexpr Index kCurves = constants::cells::kCurves;

struct Snapshots {
    const Complex* data;  // (count, antennas)
    Index count;
    Index antennas;
};

struct Signals {
    const Complex* data;  // (cells, size, kCell)
    Index cells;
    Index size;
};

struct Envelopes {
    Complex* products;
    float* slopes;
    float* weighted_slopes;
    Complex* squares;
    float* gram;
    float* joint;
};

// Of the filters' outputs, or with none of the antennas. `mean` is square, and must hold zeros.
void covariance(const Snapshots& snapshots, const View* filters, std::complex<double>* mean,
                float* energies);
void filtered(const Snapshots& snapshots, const View& filters, Complex* signals);
// The snapshots need not be whole cells.
void glided(const Snapshots& snapshots, const View& first, const View& change, Complex* outputs,
            float* energies);
void second_moments(const Signals& signals, Complex* covariances, Complex* pseudo);
void envelopes(const Signals& signals, const View& turn, const float* units,
               const Envelopes& found);

}  // namespace blindmimo::cells
