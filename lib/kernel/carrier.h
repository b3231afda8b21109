// Each stream's carrier: its phase, and its frequency. The twin of carrier.py.
#pragma once

#include "kernel/fourier.h"
#include "kernel/layout.h"

namespace blindmimo {

// exp(2πj · cfo · t) in a column for each offset, of zero phase in the middle of the frame.
Matrix carriers(const Reals& cfo, Index frame_len);

// The transform that find_frequency needs for frames of that length.
Fourier frequency_search(Index frame_len);
// Each column's offset in cycles a symbol.
Reals find_frequency(const Matrix& outputs, const Constellation& points, double max_cfo,
                     const Fourier& search);
// The unit factor that turns each column onto the points, up to their symmetry.
Complexes find_phase(const Matrix& outputs, const Constellation& points);

}  // namespace blindmimo
