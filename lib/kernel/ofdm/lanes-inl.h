// Complex arithmetic with the lanes across subcarriers, and real and imaginary parts apart.
// Highway includes this file once for each target, hence the toggle in place of a guard.
#if defined(BLINDMIMO_OFDM_LANES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef BLINDMIMO_OFDM_LANES_INL
#undef BLINDMIMO_OFDM_LANES_INL
#else
#define BLINDMIMO_OFDM_LANES_INL
#endif

#include "kernel/ofdm/records.h"
#include "kernel/simd/planes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE::lanes {

using ofdm::kCell;
using ofdm::kPart;

struct Values {
    Pack real;
    Pack imag;
};

HWY_INLINE Values read(const float* cell) { return {get(cell), get(cell + kPart)}; }
HWY_INLINE void write(Values values, float* cell) {
    put(values.real, cell);
    put(values.imag, cell + kPart);
}
HWY_INLINE Values read(const Complex* from) {
    const Pack low = load(from);
    const Pack high = load(from + kLanes);
    return {hn::ConcatEven(kFloats, high, low), hn::ConcatOdd(kFloats, high, low)};
}
HWY_INLINE void write(Values values, Complex* to) {
    hn::StoreInterleaved2(values.real, values.imag, kFloats, reinterpret_cast<float*>(to));
}
HWY_INLINE Values every(Complex value) { return {all(value.real()), all(value.imag())}; }
HWY_INLINE Values conj(Values a) { return {a.real, hn::Neg(a.imag)}; }
HWY_INLINE Values plus(Values a, Values b) { return {a.real + b.real, a.imag + b.imag}; }
HWY_INLINE Values minus(Values a, Values b) { return {a.real - b.real, a.imag - b.imag}; }
HWY_INLINE Values scaled(Values a, Pack by) { return {a.real * by, a.imag * by}; }
// a · b + c, and conj(a) · b + c.
HWY_INLINE Values mul_add(Values a, Values b, Values c) {
    return {hn::NegMulAdd(a.imag, b.imag, hn::MulAdd(a.real, b.real, c.real)),
            hn::MulAdd(a.imag, b.real, hn::MulAdd(a.real, b.imag, c.imag))};
}
HWY_INLINE Values conj_mul_add(Values a, Values b, Values c) {
    return {hn::MulAdd(a.imag, b.imag, hn::MulAdd(a.real, b.real, c.real)),
            hn::NegMulAdd(a.imag, b.real, hn::MulAdd(a.real, b.imag, c.imag))};
}
HWY_INLINE Values mul(Values a, Values b) {
    return {hn::NegMulAdd(a.imag, b.imag, a.real * b.real),
            hn::MulAdd(a.imag, b.real, a.real * b.imag)};
}
// Re(conj(a) · b), and |a|².
HWY_INLINE Pack dot(Values a, Values b) { return hn::MulAdd(a.real, b.real, a.imag * b.imag); }
HWY_INLINE Pack norm(Values a) { return dot(a, a); }
HWY_INLINE float sum(Pack pack) { return hn::GetLane(hn::SumOfLanes(kFloats, pack)); }
HWY_INLINE void add_to(float* to, Pack pack) { put(get(to) + pack, to); }

// A matrix of cells, by its steps in floats.
template <class Float>
struct Cells {
    Float* first;
    Index row_step;
    Index col_step;

    [[nodiscard]] Float* at(Index row, Index col) const {
        return first + row * row_step + col * col_step;
    }
    [[nodiscard]] Cells from(Index row, Index col) const {
        return {at(row, col), row_step, col_step};
    }
};
using Source = Cells<const float>;
using Target = Cells<float>;

// How the left factor is read: as it is, conjugated, or as one `Complex` for all lanes.
enum class Left { kPlain, kConjugate, kScalar };

template <Left kLeft, Index kRows, Index kCols>
HWY_INLINE void product_tile(Source a, Source b, Index depth, Target out, bool adds) {
    std::array<std::array<Values, kCols>, kRows> sums;
#pragma GCC unroll 16
    for (Index n = 0; n < kRows * kCols; ++n) {
        sums[n / kCols][n % kCols] = adds ? read(out.at(n / kCols, n % kCols)) : every(0);
    }
    for (Index step = 0; step < depth; ++step) {
        std::array<Values, kCols> right;
#pragma GCC unroll 4
        for (Index j = 0; j < kCols; ++j) right[j] = read(b.at(step, j));
#pragma GCC unroll 4
        for (Index i = 0; i < kRows; ++i) {
            const float* entry = a.at(i, step);
            const Values left = kLeft == Left::kScalar ? every({entry[0], entry[1]}) : read(entry);
#pragma GCC unroll 4
            for (Index j = 0; j < kCols; ++j) {
                sums[i][j] = kLeft == Left::kConjugate ? conj_mul_add(left, right[j], sums[i][j])
                                                       : mul_add(left, right[j], sums[i][j]);
            }
        }
    }
#pragma GCC unroll 16
    for (Index n = 0; n < kRows * kCols; ++n) {
        write(sums[n / kCols][n % kCols], out.at(n / kCols, n % kCols));
    }
}

struct Sizes {
    Index rows;
    Index depth;
    Index cols;
};

// out = a · b in each lane, or that added to it. Tiles are as large as the registers allow.
template <Left kLeft, Index kRows = (HWY_TARGET == HWY_AVX3 || HWY_ARCH_ARM_A64 ? 4 : 2)>
HWY_NOINLINE void products(Source a, Source b, Sizes sizes, Target out, bool adds = false) {
    Index row = 0;
    for (; row + kRows <= sizes.rows; row += kRows) {
        const Source left = a.from(row, 0);
        Index col = 0;
        for (; col + 2 <= sizes.cols; col += 2) {
            product_tile<kLeft, kRows, 2>(left, b.from(0, col), sizes.depth, out.from(row, col),
                                          adds);
        }
        if (col < sizes.cols) {
            product_tile<kLeft, kRows, 1>(left, b.from(0, col), sizes.depth, out.from(row, col),
                                          adds);
        }
    }
    if constexpr (kRows > 1) {
        if (row == sizes.rows) return;
        sizes.rows -= row;
        products<kLeft, kRows / 2>(a.from(row, 0), b, sizes, out.from(row, 0), adds);
    }
}

// Gauss-Jordan in place, on I + a Gram matrix: no pivot is below one, so none is searched for.
HWY_INLINE void invert(Target matrix, Index size) {
    for (Index k = 0; k < size; ++k) {
        const Pack per_pivot = all(1) / hn::Max(get(matrix.at(k, k)), all(1));
        write(every(1), matrix.at(k, k));
        for (Index j = 0; j < size; ++j) {
            write(scaled(read(matrix.at(k, j)), per_pivot), matrix.at(k, j));
        }
        for (Index i = 0; i < size; ++i) {
            if (i == k) continue;
            const Values weight = scaled(read(matrix.at(i, k)), all(-1));
            write(every(0), matrix.at(i, k));
            for (Index j = 0; j < size; ++j) {
                float* entry = matrix.at(i, j);
                write(mul_add(weight, read(matrix.at(k, j)), read(entry)), entry);
            }
        }
    }
}

// Floats that are written before they are read, so need no zeros.
class Scratch {
public:
    explicit Scratch(Index count) : block_(count * sizeof(float)) {}
    [[nodiscard]] float* data() const { return static_cast<float*>(block_.data()); }

private:
    Block block_;
};

}  // namespace blindmimo::HWY_NAMESPACE::lanes
HWY_AFTER_NAMESPACE();

#endif
