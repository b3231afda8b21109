// Operations along time, on signals that lie in the columns.
#include <cmath>

#include "kernel/simd/config.h"
#include "kernel/simd/primitives.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/simd/signals.cc"
#include <hwy/foreach_target.h>

#include "kernel/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {

constexpr Index kRun = 32;  // rows that share one exact phasor

Matrix turn_columns(const Matrix& matrix, const Vector<double>& first, const Vector<double>& step,
                    Take take) {
    const Index cols = matrix.cols();
    const double way = take == Take::kConjugate ? -2 * kPi : 2 * kPi;
    Matrix within = Matrix::zeros(kRun, cols);
    Matrix runs = Matrix::zeros((matrix.rows() + kRun - 1) / kRun, cols);
    for (Index k = 0; k < cols; ++k) {
        const std::complex<double> each = std::polar(1.0, way * step[k]);
        std::complex<double> stride = 1;
        for (Index t = 0; t < kRun; ++t, stride = times(stride, each)) {
            within(t, k) = Complex(stride);
        }
        std::complex<double> now = std::polar(1.0, way * first[k]);
        for (Index run = 0; run < runs.rows(); ++run, now = times(now, stride)) {
            runs(run, k) = Complex(now);
        }
    }
    Matrix result = Matrix::uninitialized(matrix.rows(), cols);
    const Index stride = matrix.stride();
    for (Index run = 0; run < runs.rows(); ++run) {
        const Index end = std::min(kRun, matrix.rows() - run * kRun) * stride;
        for (Index col = 0; col < cols; col += kLanes) {
            const Pack base = load(runs.row(run) + col);
            const Complex* from = matrix.row(run * kRun) + col;
            const Complex* turns = within.row(0) + col;
            Complex* to = result.row(run * kRun) + col;
            for (Index at = 0; at < end; at += stride) {
                store(product(load(from + at), product(load(turns + at), base)), to + at);
            }
        }
    }
    return result;
}

void subtract_row(Matrix& matrix, const Matrix& row) {
    for (Index col = 0; col < matrix.cols(); col += kLanes) {
        const Pack values = load(row.row(0) + col);
        Complex* end = matrix.row(matrix.rows());
        for (Complex* at = matrix.row(0) + col; at < end; at += matrix.stride()) {
            store(hn::Sub(load(at), values), at);
        }
    }
}

// Contiguous rows repeat after kLanes of them in whole vectors, whatever their length.
Complexes row_sum(const View& matrix) {
    const Index cols = matrix.cols;
    const bool contiguous = matrix.col_step == 1 && matrix.row_step == cols;
    const Index done = contiguous ? matrix.rows / kLanes * kLanes : 0;
    const Index width = cols * kLanes;
    Complexes lanes(width);
    for (Index first = 0; first < done * cols; first += kRun * width) {
        const Index end = std::min(done * cols, first + kRun * width);
        for (Index col = 0; col < width; col += kLanes) {
            Pack sum = all(0);
            for (Index at = first; at < end; at += width) {
                sum = hn::Add(sum, load(matrix.data + at + col));
            }
            store(hn::Add(sum, load(&lanes[col])), &lanes[col]);
        }
    }
    Complexes sums(cols);
    for (Index col = 0; col < cols; ++col) {
        for (Index at = col; at < width; at += cols) sums[col] += lanes[at];
        for (Index row = done; row < matrix.rows; ++row) sums[col] += matrix(row, col);
    }
    return sums;
}

void transpose_and_turn(const View& snapshots, const Complexes& dc, const Matrix& turns,
                        Matrix& lines) {
    constexpr Index kTile = kAlignment / sizeof(Complex);  // a line of the cache
    const Index whole = snapshots.rows / kTile * kTile;
    const Index step = snapshots.row_step;
    for (Index first = 0; first < whole; first += kTile) {
        for (Index m = 0; m < snapshots.cols; ++m) {
            const Complex* from = snapshots.data + first * step + m * snapshots.col_step;
            Complex* to = lines.row(m) + first;
#pragma GCC unroll 8
            for (Index t = 0; t < kTile; ++t) std::memcpy(to + t, from + t * step, sizeof(Complex));
        }
    }
    for (Index m = 0; m < snapshots.cols; ++m) {
        Complex* line = lines.row(m);
        for (Index t = whole; t < snapshots.rows; ++t) line[t] = snapshots(t, m);
        const Pack offset = broadcast(&dc[m]);
        for (Index t = 0; t < snapshots.rows; t += kLanes) {
            store(product(hn::Sub(load(line + t), offset), load(turns.row(0) + t)), line + t);
        }
    }
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(turn_columns);
HWY_EXPORT(subtract_row);
HWY_EXPORT(row_sum);
HWY_EXPORT(transpose_and_turn);

Matrix turn_columns(const Matrix& matrix, const Vector<double>& first, const Vector<double>& step,
                    Take take) {
    return HWY_DYNAMIC_DISPATCH(turn_columns)(matrix, first, step, take);
}

void subtract_row(Matrix& matrix, const Matrix& row) {
    HWY_DYNAMIC_DISPATCH(subtract_row)(matrix, row);
}

Complexes row_sum(const View& matrix) { return HWY_DYNAMIC_DISPATCH(row_sum)(matrix); }

void transpose_and_turn(const View& snapshots, const Complexes& dc, const Matrix& turns,
                        Matrix& lines) {
    HWY_DYNAMIC_DISPATCH(transpose_and_turn)(snapshots, dc, turns, lines);
}

}  // namespace blindmimo
#endif
