// What a pass over a steady link's frames is given, and what it fills. The twin of
// steady/interface.py, which explains the fields.
#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <vector>

#include "kernel/matrix.h"

namespace blindmimo::steady {

struct Prediction {
    Batch channel;  // (M, K) for each subcarrier, in the caller's memory
    Matrix middle;  // that of the middle one
    Matrix mixing;  // its transpose
    std::vector<Matrix> beams;
    Complexes dc;
    Vector<double> cfo;
    Vector<double> periods;
    Reals variance;
    Matrix headers;  // (L, K)
    Reals alarm;

    [[nodiscard]] Index users() const { return beams.front().cols(); }
};

// Snapshots, in the rows, from number `origin` of the stream on.
struct Stretch {
    View snapshots;
    std::int64_t origin;

    [[nodiscard]] bool holds(std::int64_t first, Index count) const {
        return first >= origin && first - origin + count <= snapshots.rows;
    }
    [[nodiscard]] View rows(std::int64_t first, Index count) const {
        return snapshots.some_rows(first - origin, count);
    }
};

// One frame's part of the caller's contiguous arrays.
struct Measured {
    Complex* symbols;
    float* error;
    float* power;
    float* late;
    float* opening;
    float* closing;
    float* turned;
    Complex* channel;
    Complex* gram;
    Complex* matched;
    Complex* dc;
    float* residual;
    Complex* probes;
};

// Between matrices of equal width.
inline void copy_row(const Matrix& from, Index row, Matrix& to, Index place) {
    constexpr Index kLine = kAlignment / sizeof(Complex);
    for (Index col = 0; col < from.cols(); col += kLine) {
        std::memcpy(to.row(place) + col, from.row(row) + col, kAlignment);
    }
}

// Copies a matrix's first columns to contiguous rows.
inline void copy_rows(const Matrix& matrix, Index cols, Complex* to) {
    for (Index row = 0; row < matrix.rows(); ++row, to += cols) {
        std::copy_n(matrix.row(row), cols, to);
    }
}

}  // namespace blindmimo::steady
