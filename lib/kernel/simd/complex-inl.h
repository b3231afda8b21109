// Complex arithmetic on vectors of interleaved (real, imaginary) pairs.
// Highway includes this file once for each target, hence the toggle in place of a guard.
#if defined(BLINDMIMO_SIMD_COMPLEX_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef BLINDMIMO_SIMD_COMPLEX_INL
#undef BLINDMIMO_SIMD_COMPLEX_INL
#else
#define BLINDMIMO_SIMD_COMPLEX_INL
#endif

#include <hwy/highway.h>

#include <algorithm>
#include <array>
#include <cstdint>
#include <cstring>
#include <type_traits>

#include "kernel/matrix.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {

namespace hn = hwy::HWY_NAMESPACE;
using Floats = hn::CappedTag<float, kAlignment / sizeof(float)>;
using Pack = hn::Vec<Floats>;
constexpr Floats kFloats;
constexpr Index kLanes = hn::MaxLanes(kFloats) / 2;  // complex numbers in a vector

// Sums run over this many rows before they join the total, so long frames lose no precision.
constexpr Index kChunk = 256;

HWY_INLINE Pack load(const Complex* from) {
    return hn::LoadU(kFloats, reinterpret_cast<const float*>(from));
}

HWY_INLINE void store(Pack pack, Complex* to) {
    hn::StoreU(pack, kFloats, reinterpret_cast<float*>(to));
}

HWY_INLINE Pack all(float value) { return hn::Set(kFloats, value); }

HWY_INLINE Pack pairs(float real, float imag) { return hn::OddEven(all(imag), all(real)); }

// One number in every pair, by a single load.
HWY_INLINE Pack broadcast(const Complex* from) {
    std::uint64_t bits = 0;
    std::memcpy(&bits, from, sizeof bits);
    return hn::BitCast(kFloats, hn::Set(hn::Repartition<std::uint64_t, Floats>(), bits));
}

HWY_INLINE Pack swapped(Pack y) { return hn::Reverse2(kFloats, y); }

HWY_INLINE Pack conjugate(Pack y) { return hn::Xor(y, pairs(0.0F, -0.0F)); }

// Real plus imaginary part, in both lanes.
HWY_INLINE Pack pair_sum(Pack y) { return hn::Add(y, swapped(y)); }

// |y|², in both lanes.
HWY_INLINE Pack power(Pack y) { return pair_sum(hn::Mul(y, y)); }

HWY_INLINE Pack product(Pack a, Pack b) {
    const Pack cross = hn::Mul(swapped(a), hn::Xor(hn::DupOdd(b), pairs(-0.0F, 0.0F)));
    return hn::MulAdd(a, hn::DupEven(b), cross);
}

// The values for the columns from `first` on, and ones beyond the last column.
HWY_INLINE Pack per_column(const Complexes& values, Index first) {
    const Index left = static_cast<Index>(values.size()) - first;
    if (left >= kLanes) return load(&values[first]);
    std::array<Complex, kLanes> padded;
    padded.fill({1, 1});
    std::copy_n(&values[first], left, padded.begin());
    return load(padded.data());
}

HWY_INLINE void store_columns(Pack pack, Complexes& values, Index first) {
    std::array<Complex, kLanes> padded;
    store(pack, padded.data());
    const Index left = static_cast<Index>(values.size()) - first;
    std::copy_n(padded.begin(), std::min(left, kLanes), &values[first]);
}

// Calls body(first column, vectors) until all are covered. It takes two vectors where it can: they
// keep more sums in flight, and use all of each cache line that a pass down the rows fetches.
template <class Body>
HWY_INLINE void in_strips(Index cols, const Body& body) {
    Index col = 0;
    for (; col + kLanes < cols; col += 2 * kLanes) body(col, std::integral_constant<Index, 2>());
    if (col < cols) body(col, std::integral_constant<Index, 1>());
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
