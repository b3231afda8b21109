// Which of the separated sources are users, and how good each is. The twin of assessment.py.
#pragma once

#include "kernel/decisions.h"
#include "kernel/subspace.h"

namespace blindmimo {

// The n streams of a fit, in their subspace.
struct Assessment {
    Subspace subspace;
    Fit fit;
    Matrix outputs;         // (T, n)
    Matrix sent;            // (T, n): the soft decisions, on their carriers
    Reals doubt;            // their variance
    Reals error;            // of the outputs
    Vector<bool> good;      // plainly on the points, or as good as the noise allows
    bool complete = false;  // from `find_users`: every source is accounted for

    [[nodiscard]] bool has_all(Index users) const;
};

// `expected` is the error that the noise alone would leave in each stream.
Assessment assess(Subspace subspace, Fit fit, const Reals& expected, const Constellation& points);

// The `most` best streams that can be users'. If the subspace is `interfered`, to stand above the
// noise is no sign of a user.
Assessment find_users(Subspace subspace, Fit fit, const Constellation& points, Index most,
                      bool interfered = false);

}  // namespace blindmimo
