// The last fit of one user's symbols, through phase drift. The twin of equaliser.py.
#pragma once

#include "kernel/front_end/drift.h"
#include "kernel/layout.h"

namespace blindmimo {

// The combinations of some streams, one in each row, and of a constant for DC.
class Span {
public:
    explicit Span(const Matrix& streams);

    [[nodiscard]] Complexes nearest(const Complexes& target) const;

private:
    Matrix inputs_;
    Matrix back_;
    Matrix inverse_;
};

struct Equalised {
    Complexes symbols;
    float variance;
    float cfo;
    float phase;   // radians gained at the first symbol
    Complex mean;  // of the signal that the user is taken to have sent
};

// Refits `symbols` on streams that still have their carriers.
Equalised equalise(const Span& span, Complexes symbols, float cfo, const Constellation& points,
                   const PhaseSmoother& smoother);

}  // namespace blindmimo
