// The passes over a frame: the matrix product and the energy.
#include "kernel/simd/config.h"
#include "kernel/simd/primitives.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/simd/products.cc"
#include <hwy/foreach_target.h>

#include <hwy/cache_control.h>

#include "kernel/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {

// A row takes two accumulators. It takes ten to hide the latency of two FMA units, and of sixteen
// registers, twelve can be spared.
constexpr Index kTileRows = HWY_TARGET == HWY_AVX3 || HWY_ARCH_ARM_A64 ? 8 : 6;

// Rows of a against one vector of b's columns, over part of the inner dimension.
struct Tile {
    const Complex* a;
    Index a_row_step;
    Index a_col_step;
    const Complex* b;
    Complex* c;
    Index stride;  // of b and c
    Index depth;
    bool accumulate;
    const Complex* next;  // the rows that the next tile will read
};

// Each entry of a is broadcast as a pair, and meets b as it is and swapped. That gathers the four
// real products with one load for two FMAs. Their signs, conjugations included, wait until the end.
template <Index kRows, bool kFetches>
HWY_INLINE void multiply_tile(const Tile& tile, Pack direct_signs, Pack cross_signs) {
    Pack like[kRows];    // NOLINT(modernize-avoid-c-arrays): (Re a · Re b, Im a · Im b)
    Pack unlike[kRows];  // NOLINT(modernize-avoid-c-arrays): (Re a · Im b, Im a · Re b)
    for (Index i = 0; i < kRows; ++i) like[i] = unlike[i] = all(0);
    const Complex* a = tile.a;
    const Complex* b = tile.b;
    for (Index step = 0; step < tile.depth; ++step) {
        const Pack plain = load(b + step * tile.stride);
        const Pack turned = swapped(plain);
        if constexpr (kFetches) hwy::Prefetch(tile.next + step * kRows);
#pragma GCC unroll 8
        for (Index i = 0; i < kRows; ++i) {
            const Pack entry = broadcast(a + step * tile.a_col_step + i * tile.a_row_step);
            like[i] = hn::MulAdd(entry, plain, like[i]);
            unlike[i] = hn::MulAdd(entry, turned, unlike[i]);
        }
    }
#pragma GCC unroll 8
    for (Index i = 0; i < kRows; ++i) {
        Complex* c = tile.c + i * tile.stride;
        const Pack direct = hn::Mul(hn::OddEven(unlike[i], like[i]), direct_signs);
        const Pack sum = hn::MulAdd(swapped(hn::OddEven(like[i], unlike[i])), cross_signs, direct);
        store(tile.accumulate ? hn::Add(sum, load(c)) : sum, c);
    }
}

// Entries that lie far apart fall into few sets of the cache, which hold only a short run of them.
HWY_INLINE Index chunk_of(const View& a) {
    return std::abs(a.col_step) < 128 ? kChunk : kChunk / 4;
}

// Covers rows from `row` on with tiles of kRows, and what is left with smaller ones. A tile of
// one or two rows would wait for its sums, so the last two share their rows.
template <Index kRows>
HWY_INLINE void multiply_rows(const View& a, const View& b, Complex* c, Index row, Index first,
                              Pack direct_signs, Pack cross_signs) {
    const Index depth = std::min(chunk_of(a), a.cols - first);
    // A long run of whole rows probably comes from memory.
    const bool streams = a.col_step == 1 && a.row_step == depth && a.rows * depth > 4096;
    for (; row + kRows <= a.rows; row += kRows) {
        const Index left = a.rows - row - kRows;
        if (kRows > 4 && left > 0 && left < 3) break;
        const Complex* corner = a.data + row * a.row_step + first * a.col_step;
        for (Index col = 0; col < b.cols; col += kLanes) {
            const Tile tile{corner,
                            a.row_step,
                            a.col_step,
                            b.data + first * b.row_step + col,
                            c + row * b.row_step + col,
                            b.row_step,
                            depth,
                            first > 0,
                            corner + kRows * a.row_step};
            if (kRows == kTileRows && streams && col == 0 && left >= kRows) {
                multiply_tile<kRows, kRows == kTileRows>(tile, direct_signs, cross_signs);
            } else {
                multiply_tile<kRows, false>(tile, direct_signs, cross_signs);
            }
        }
    }
    if constexpr (kRows > 1) {
        multiply_rows<kRows - 1>(a, b, c, row, first, direct_signs, cross_signs);
    }
}

void multiply_into(const View& a, const View& b, Take take_b, Complex* c) {
    const float sign_a = a.conjugated ? -1 : 1;
    const float sign_b = take_b == Take::kConjugate ? -1 : 1;
    for (Index first = 0; first < a.cols; first += chunk_of(a)) {
        multiply_rows<kTileRows>(a, b, c, 0, first, pairs(1, sign_a),
                                 pairs(-sign_a * sign_b, sign_b));
    }
}

double line_energy(const Complex* line, Index count) {
    constexpr Index kStep = 4 * kLanes;
    double total = 0;
    Index done = 0;
    while (count - done >= kStep) {
        Pack sums[] = {all(0), all(0), all(0), all(0)};  // NOLINT(modernize-avoid-c-arrays)
        const Index last = std::min(count - kStep, done + kChunk / 4 * kStep);
        for (; done <= last; done += kStep) {
            for (Index i = 0; i < 4; ++i) {
                const Pack entries = load(line + done + i * kLanes);
                sums[i] = hn::MulAdd(entries, entries, sums[i]);
            }
        }
        const Pack sum = hn::Add(hn::Add(sums[0], sums[1]), hn::Add(sums[2], sums[3]));
        total += hn::GetLane(hn::SumOfLanes(kFloats, sum));
    }
    for (; done < count; ++done) total += squared(line[done]);
    return total;
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(multiply_into);
HWY_EXPORT(line_energy);

Matrix multiply(const View& a, const Matrix& b, Take take_b, Index first) {
    if (a.cols == 0) return Matrix::zeros(a.rows, b.cols());
    Matrix c = Matrix::uninitialized(a.rows, b.cols());
    HWY_DYNAMIC_DISPATCH(multiply_into)(a, b.view().some_rows(first, a.cols), take_b, c.row(0));
    return c;
}

Matrix multiply(const Batch& a, const Matrix& b) {
    Matrix c = Matrix::uninitialized(a.count * a.first.rows, b.cols());
    for (Index n = 0; n < a.count; ++n) {
        const View rows = b.view().some_rows(n * a.first.cols, a.first.cols);
        HWY_DYNAMIC_DISPATCH(multiply_into)(a[n], rows, Take::kPlain, c.row(n * a.first.rows));
    }
    return c;
}

double energy(const View& matrix) {
    const View lines = matrix.col_step == 1 ? matrix : matrix.transpose();
    const auto line_energy = HWY_DYNAMIC_DISPATCH(line_energy);
    if (lines.col_step == 1 && lines.row_step == lines.cols) {
        return line_energy(lines.data, lines.rows * lines.cols);
    }
    double total = 0;
    for (Index i = 0; i < lines.rows; ++i) {
        if (lines.col_step == 1) {
            total += line_energy(lines.data + i * lines.row_step, lines.cols);
        } else {
            for (Index j = 0; j < lines.cols; ++j) total += squared(lines(i, j));
        }
    }
    return total;
}

}  // namespace blindmimo
#endif
