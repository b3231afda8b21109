// Filters and products along time whose weights change with it.
#include "kernel/simd/config.h"
#include "kernel/simd/primitives.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/simd/gliding.cc"
#include <hwy/foreach_target.h>

#include "kernel/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {

struct Filtering {
    const Matrix& signals;
    const Gliding& taps;
    Index every;
    Times times;
    Complex* result;
    Index step;  // between the result's rows
    Index count;
};

// Each tap serves kRows outputs, at the time of their middle. Their sums are all in flight at once.
template <Index kRows>
HWY_INLINE void filter_rows(const Filtering& job, Index row) {
    const Index stride = job.signals.stride();
    const Index end = job.taps.middle.rows() * stride;
    const Index apart = job.every * stride;
    for (; row + kRows <= job.count; row += kRows) {
        const float middle = static_cast<float>(2 * row + kRows - 1) / 2;
        const Pack time = all(job.times.first + job.times.step * middle);
        for (Index col = 0; col < job.signals.cols(); col += kLanes) {
            std::array<Pack, kRows> sums;
            for (Pack& sum : sums) sum = all(0);
            const Complex* from = job.signals.row(row * job.every) + col;
            const Complex* weights = job.taps.middle.row(0) + col;
            const Complex* changes = job.taps.change.row(0) + col;
            for (Index at = 0; at < end; at += stride) {
                const Pack tap = hn::MulAdd(load(changes + at), time, load(weights + at));
#pragma GCC unroll 8
                for (Index i = 0; i < kRows; ++i) {
                    sums[i] = hn::MulAdd(load(from + at + i * apart), tap, sums[i]);
                }
            }
            for (Index i = 0; i < kRows; ++i)
                store(sums[i], job.result + (row + i) * job.step + col);
        }
    }
    if constexpr (kRows > 1) filter_rows<kRows / 2>(job, row);
}

void filter_columns(const Matrix& signals, const Gliding& taps, Index every, Times times,
                    Matrix& result, Index first, Index apart) {
    const Index count = std::min((signals.rows() - taps.middle.rows()) / every + 1,
                                 (result.rows() - first + apart - 1) / apart);
    filter_rows<8>({signals, taps, every, times, result.row(first), apart * result.stride(), count},
                   0);
}

Matrix glide(const Matrix& a, const Matrix& b, Times times) {
    Matrix result = Matrix::uninitialized(a.rows(), a.cols());
    const Index stride = a.stride();
    const Index cols = a.cols();
    const Complex* one = a.row(0);
    const Complex* other = b.row(0);
    Complex* to = result.row(0);
    for (Index row = 0, rows = a.rows(); row < rows; ++row) {
        const Pack time = all(times.first + times.step * static_cast<float>(row));
        for (Index at = row * stride; at < row * stride + cols; at += kLanes) {
            store(hn::MulAdd(load(other + at), time, load(one + at)), to + at);
        }
    }
    return result;
}

// A store may reach into the next row, which is written later. The last row has none after it.
Matrix with_ramps(const Matrix& a, Times times) {
    const Index cols = a.cols();
    Matrix result = Matrix::uninitialized(a.rows(), 2 * cols);
    const Index last = a.rows() - 1;
    for (Index row = 0; row < last; ++row) {
        const Pack time = all(times.first + times.step * static_cast<float>(row));
        const Complex* from = a.row(row);
        Complex* to = result.row(row);
        for (Index col = 0; col < cols; col += kLanes) store(load(from + col), to + col);
        for (Index col = 0; col < cols; col += kLanes) {
            store(hn::Mul(load(from + col), time), to + cols + col);
        }
    }
    std::fill_n(result.row(last), result.stride(), Complex{});
    for (Index col = 0; col < cols; ++col) {
        result(last, col) = a(last, col);
        result(last, cols + col) =
            a(last, col) * (times.first + times.step * static_cast<float>(last));
    }
    return result;
}

struct Decimating {
    const Complex* snapshots;
    Index cols;
    Index every;
    const Reals& taps;
    float gain;
    const Complex* dc;
    Complex* result;
    Index step;
    Index count;
};

template <Index kRows>
HWY_INLINE void decimate_rows(const Decimating& job, Index row) {
    const auto width = static_cast<Index>(job.taps.size());
    const Index apart = job.every * job.cols;
    for (; row + kRows <= job.count; row += kRows) {
        for (Index col = 0; col < job.cols; col += kLanes) {
            std::array<Pack, kRows> sums;
            for (Pack& sum : sums) sum = all(0);
            const Complex* from = job.snapshots + row * apart + col;
            for (Index j = 0; j < width; ++j, from += job.cols) {
                if (job.taps[j] == 0) continue;
                const Pack tap = all(job.taps[j]);
#pragma GCC unroll 8
                for (Index i = 0; i < kRows; ++i) {
                    sums[i] = hn::MulAdd(load(from + i * apart), tap, sums[i]);
                }
            }
            const Pack dc = load(job.dc + col);
            const auto inside = hn::FirstN(kFloats, 2 * (job.cols - col));
            for (Index i = 0; i < kRows; ++i) {
                store(hn::IfThenElseZero(inside, hn::MulSub(sums[i], all(job.gain), dc)),
                      job.result + (row + i) * job.step + col);
            }
        }
    }
    if constexpr (kRows > 1) decimate_rows<kRows / 2>(job, row);
}

Matrix decimate(const View& snapshots, const std::vector<Reals>& taps, Index every, Index count,
                float gain, const Matrix& dc) {
    const auto phases = static_cast<Index>(taps.size());
    Matrix result = Matrix::uninitialized(count * phases, snapshots.cols);
    for (Index phase = 0; phase < phases; ++phase) {
        decimate_rows<8>({snapshots.data, snapshots.cols, every, taps[phase], gain, dc.row(0),
                          result.row(phase), phases * result.stride(), count},
                         0);
    }
    return result;
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(filter_columns);
HWY_EXPORT(glide);
HWY_EXPORT(with_ramps);
HWY_EXPORT(decimate);

void filter_columns(const Matrix& signals, const Gliding& taps, Index every, Times times,
                    Matrix& result, Index first, Index apart) {
    HWY_DYNAMIC_DISPATCH(filter_columns)(signals, taps, every, times, result, first, apart);
}

Matrix glide(const Matrix& a, const Matrix& b, Times times) {
    return HWY_DYNAMIC_DISPATCH(glide)(a, b, times);
}

Matrix with_ramps(const Matrix& a, Times times) {
    return HWY_DYNAMIC_DISPATCH(with_ramps)(a, times);
}

Matrix decimate(const View& snapshots, const std::vector<Reals>& taps, Index every, Index count,
                float gain, const Matrix& dc) {
    return HWY_DYNAMIC_DISPATCH(decimate)(snapshots, taps, every, count, gain, dc);
}

}  // namespace blindmimo
#endif
