// Each resource element's equations, from a fitted channel. The twin of equalising.py.
//
// The results have an element in each column, one subcarrier after another, so that SIMD lanes run
// across the elements. simd/windows.h has the arithmetic, and the decisions.
#pragma once

#include "kernel/grid/fitting.h"
#include "kernel/simd/windows.h"

namespace blindmimo::grid {

// Some subcarriers of a window.
struct Target {
    Index first;
    Index count;
    const Matrix& snapshots;  // (count S, M), whitened
    const Matrix& sent;       // (W K, S) of the whole window
    const Matrix& carriers;
};

// By the fit without each element. With `whole`, also by the fit as it is.
windows::Equations normal_equations(const Target& target, const Basis& basis, const Fit& fit,
                                    windows::Equations* whole);

}  // namespace blindmimo::grid
