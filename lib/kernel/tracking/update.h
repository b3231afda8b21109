// The twin of tracking/update.py, which gives the method.
#pragma once

#include <optional>

#include "kernel/tracking/decide.h"
#include "kernel/tracking/model.h"

namespace blindmimo::tracking {

struct Fit {
    Model model;
    Matrix left;
    Matrix undecided;
    float taps;
    Reals spreads;
    Reals surprise;
    Reals overlap;  // (K, K)
};

// `sent` has the decisions with their phases, (K, columns).
Fit fit(Model model, const Observation& seen, const Matrix& sent, const Vector<Decided>& decided,
        const Noise& noise, const Precision& precision);

// The terms of the predicted model, with the shapes that the fit's residual shows.
std::optional<Terms> with_echoes(const Model& predicted, const Fit& found, const Matrix& sent,
                                 const Precision& precision, float gap);

// The fit's model must have the carriers that its symbols were on.
Model committed(const Fit& found, const Precision& precision, float gap, Index way);

}  // namespace blindmimo::tracking
