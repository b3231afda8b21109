// The constellation and the headers, as Python's `FrameLayout` hands them over.
#pragma once

#include "kernel/matrix.h"

namespace blindmimo {

struct Constellation {
    int size;        // 2, 4, 8, 16, 64 or 256 points of unit mean power
    int symmetry;    // 2 for BPSK, 4 for a square grid, 8 for 8-PSK
    float gap;       // the squared distance between neighbouring points
    float kurtosis;  // E |x|⁴

    // Whether all points have the same modulus.
    [[nodiscard]] bool is_round() const { return size == symmetry; }
};

struct FrameLayout {
    Constellation points;
    Matrix headers;  // (header_len, K), with no rows if frames have no header

    [[nodiscard]] Index users() const { return headers.cols(); }
};

// Antenna m is at row m / cols and column m % cols.
struct ArrayShape {
    Index rows;
    Index cols;
};

}  // namespace blindmimo
