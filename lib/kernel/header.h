// Which user each separated stream is, and how it is rotated. The twin of header.py.
#pragma once

#include "kernel/layout.h"

namespace blindmimo {

struct Resolution {
    Indices users;    // of each stream
    Complexes turns;  // the unit factor that turns each stream back
};

// The paper's rule: the phase from the reference symbol, then the permutation from the IDs.
Resolution resolve_by_reference(const Matrix& streams, const FrameLayout& layout);
// The likeliest rotations and users together, for streams that already sit on the points.
Resolution resolve_jointly(const Matrix& streams, const FrameLayout& layout, const Reals& variance);

// The squared distance from a resolved stream's header to that of `user`.
float header_error(const Matrix& symbols, Index stream, Index user, const FrameLayout& layout);

}  // namespace blindmimo
