// The twin of `Uncoded.of_symbols` in coding/codes.py, for square constellations.
#pragma once

#include <cstdint>

#include "kernel/matrix.h"

namespace blindmimo {

struct SquareGrid {
    int width;                   // bits a symbol
    float step;                  // between neighbouring levels
    const std::uint8_t* labels;  // by the imaginary level, then the real one
};

// Fills `size` bytes for each user of a contiguous (frame_len, users) frame, from its symbols at
// `places`, which must suffice.
void hard_bytes(const Complex* symbols, Index frame_len, Index users, const Index* places,
                const SquareGrid& grid, Index size, std::uint8_t* bytes);

}  // namespace blindmimo
