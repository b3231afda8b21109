// One cell of several signals, with real and imaginary parts apart, and the arithmetic on it.
// Highway includes this file once for each target, hence the toggle in place of a guard.
#if defined(BLINDMIMO_SIMD_PLANES_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef BLINDMIMO_SIMD_PLANES_INL
#undef BLINDMIMO_SIMD_PLANES_INL
#else
#define BLINDMIMO_SIMD_PLANES_INL
#endif

#include "kernel/simd/cells.h"
#include "kernel/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {

using cells::kCell;
constexpr Index kWidth = 2 * kLanes;  // floats in a vector

HWY_INLINE Pack get(const float* from) { return hn::LoadU(kFloats, from); }
HWY_INLINE void put(Pack pack, float* to) { hn::StoreU(pack, kFloats, to); }
HWY_INLINE float mean_of(Pack sums) {
    return hn::GetLane(hn::SumOfLanes(kFloats, sums)) * (1.0F / kCell);
}

class Planes {
public:
    explicit Planes(Index rows) : rows_(rows), floats_(rows * kStride) {}

    [[nodiscard]] Index rows() const { return rows_; }
    float* real(Index row) { return &floats_[row * kStride]; }
    float* imag(Index row) { return real(row) + kCell; }
    [[nodiscard]] const float* real(Index row) const { return &floats_[row * kStride]; }
    [[nodiscard]] const float* imag(Index row) const { return real(row) + kCell; }

private:
    // The gap keeps the rows from crowding into a few sets of the cache.
    static constexpr Index kStride = 2 * kCell + kAlignment / sizeof(float);

    Index rows_;
    Reals floats_;
};

// From (rows, kCell) values.
HWY_INLINE void read_rows(const Complex* from, Planes& planes) {
    const auto* floats = reinterpret_cast<const float*>(from);
    for (Index row = 0; row < planes.rows(); ++row) {
        for (Index t = 0; t < kCell; t += kWidth, floats += 2 * kWidth) {
            const Pack low = get(floats);
            const Pack high = get(floats + kWidth);
            put(hn::ConcatEven(kFloats, high, low), planes.real(row) + t);
            put(hn::ConcatOdd(kFloats, high, low), planes.imag(row) + t);
        }
    }
}

HWY_INLINE void write_rows(const Planes& planes, Complex* to) {
    for (Index row = 0; row < planes.rows(); ++row) {
        for (Index t = 0; t < kCell; t += kWidth, to += kWidth) {
            hn::StoreInterleaved2(get(planes.real(row) + t), get(planes.imag(row) + t), kFloats,
                                  reinterpret_cast<float*>(to));
        }
    }
}

// From (count, rows) values. The rest of the cell stays as it was.
HWY_INLINE void read_columns(const Complex* from, Index count, Planes& planes) {
    const Index rows = planes.rows();
    const Index whole = count / kWidth * kWidth;
    std::array<Complex, kCell> line;  // gathered whole, since that halves the moves
    for (Index row = 0; row < rows; ++row) {
        float* real = planes.real(row);
        float* imag = planes.imag(row);
#pragma GCC unroll 8
        for (Index t = 0; t < count; ++t)
            std::memcpy(&line[t], from + t * rows + row, sizeof(Complex));
        for (Index t = 0; t < whole; t += kWidth) {
            const Pack low = load(&line[t]);
            const Pack high = load(&line[t + kLanes]);
            put(hn::ConcatEven(kFloats, high, low), real + t);
            put(hn::ConcatOdd(kFloats, high, low), imag + t);
        }
        for (Index t = whole; t < count; ++t) {
            real[t] = line[t].real();
            imag[t] = line[t].imag();
        }
    }
}

// To (count, rows) values.
HWY_INLINE void write_columns(const Planes& planes, Index count, Complex* to) {
    const Index rows = planes.rows();
    std::array<Complex, kCell> line;
    for (Index row = 0; row < rows; ++row) {
        for (Index t = 0; t < kCell; t += kWidth) {
            hn::StoreInterleaved2(get(planes.real(row) + t), get(planes.imag(row) + t), kFloats,
                                  reinterpret_cast<float*>(&line[t]));
        }
#pragma GCC unroll 8
        for (Index t = 0; t < count; ++t)
            std::memcpy(to + t * rows + row, &line[t], sizeof(Complex));
    }
}

// out = weights · in.
HWY_INLINE void mix(const View& weights, const Planes& in, Planes& out) {
    constexpr Index kPacks = 4;  // enough sums in flight to hide the adder's latency
    for (Index row = 0; row < weights.rows; ++row) {
        for (Index t = 0; t < kCell; t += kPacks * kWidth) {
            std::array<Pack, kPacks> real;
            std::array<Pack, kPacks> imag;
            for (Index n = 0; n < kPacks; ++n) real[n] = imag[n] = all(0);
            for (Index col = 0; col < weights.cols; ++col) {
                const Complex weight = weights(row, col);
                const Pack a = all(weight.real());
                const Pack b = all(weight.imag());
                for (Index n = 0; n < kPacks; ++n) {
                    const Pack x = get(in.real(col) + t + n * kWidth);
                    const Pack y = get(in.imag(col) + t + n * kWidth);
                    real[n] = hn::NegMulAdd(b, y, hn::MulAdd(a, x, real[n]));
                    imag[n] = hn::MulAdd(b, x, hn::MulAdd(a, y, imag[n]));
                }
            }
            for (Index n = 0; n < kPacks; ++n) {
                put(real[n], out.real(row) + t + n * kWidth);
                put(imag[n], out.imag(row) + t + n * kWidth);
            }
        }
    }
}

// The sums from which the means of both a · conj(b) and a · b follow.
struct Products {
    Pack real_real, imag_imag, imag_real, real_imag;
};

HWY_INLINE Products products(const Planes& a, Index one, const Planes& b, Index other) {
    Products sums{all(0), all(0), all(0), all(0)};
    for (Index t = 0; t < kCell; t += kWidth) {
        const Pack a_real = get(a.real(one) + t);
        const Pack a_imag = get(a.imag(one) + t);
        const Pack b_real = get(b.real(other) + t);
        const Pack b_imag = get(b.imag(other) + t);
        sums.real_real = hn::MulAdd(a_real, b_real, sums.real_real);
        sums.imag_imag = hn::MulAdd(a_imag, b_imag, sums.imag_imag);
        sums.imag_real = hn::MulAdd(a_imag, b_real, sums.imag_real);
        sums.real_imag = hn::MulAdd(a_real, b_imag, sums.real_imag);
    }
    return sums;
}

HWY_INLINE Complex mean_with_conjugate(const Products& sums) {
    return {mean_of(hn::Add(sums.real_real, sums.imag_imag)),
            mean_of(hn::Sub(sums.imag_real, sums.real_imag))};
}

HWY_INLINE Complex mean_plain(const Products& sums) {
    return {mean_of(hn::Sub(sums.real_real, sums.imag_imag)),
            mean_of(hn::Add(sums.imag_real, sums.real_imag))};
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
