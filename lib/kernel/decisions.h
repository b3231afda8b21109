// Decision-directed least squares on soft decisions. The twin of decisions.py.
#pragma once

#include "kernel/layout.h"

namespace blindmimo {

// Filters whose outputs, with their carriers removed, are the symbols plus an error.
struct Fit {
    Matrix filters;  // (r, n)
    Reals cfo;
    Reals variance;
};

// A fit's equalised symbols, and the carriers that were taken off them, if any.
class Outputs {
public:
    Outputs(const Matrix& streams, const Fit& fit);

    [[nodiscard]] const Matrix& symbols() const { return symbols_; }
    // Decisions on the symbols, put back on the carriers.
    [[nodiscard]] Matrix as_received(Matrix decisions) const;

private:
    Matrix symbols_;
    Matrix carriers_;
};

// The fit after decision steps that no longer move it. Adds to `steps`.
Fit settle(const Matrix& streams, Fit fit, const Constellation& points, bool follow_cfo,
           int& steps);
// Unbiased MMSE filters from ones of unit norm and about the right phase. Adds to `steps`.
Fit fit_decisions(const Matrix& streams, Matrix filters, Reals cfo, const Constellation& points,
                  bool follow_cfo, int& steps);

}  // namespace blindmimo
