// Names streams by the header that opens each frame. The twin of header.py.
#pragma once

#include "kernel/layout.h"
#include "kernel/streams.h"

namespace blindmimo {

// For each stream.
struct Names {
    Indices users;
    Complexes rotations;  // the unit factor that turns it back
    Vector<bool> misfit;  // its header has a wrong symbol that noise cannot explain
};

// The likeliest users and rotations together. The paper's rule tries no rotation.
Names by_header(const Matrix& symbols, const Reals& error, const FrameLayout& layout, bool rotate);

}  // namespace blindmimo
