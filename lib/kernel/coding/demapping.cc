// The lanes run over the symbols.
#include "kernel/coding/demapping.h"

#include "kernel/simd/config.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/coding/demapping.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>

#include "kernel/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {
namespace {

constexpr Index kSymbols = 2 * kLanes;
constexpr float kNegligible = -20;  // nats behind the likeliest point: float32 cannot add it

// log Σ exp(−|y − point|² · precision), without the term in |y|² that all points share.
HWY_INLINE Pack likelihood(Pack real, Pack imag, Pack precision, const Complex* points,
                           Index count) {
    const auto term = [&](Index n) {
        const Pack along = hn::MulSub(real, all(2 * points[n].real()), all(squared(points[n])));
        return hn::Mul(hn::MulAdd(imag, all(2 * points[n].imag()), along), precision);
    };
    Pack top = term(0);
    if (count == 1) return top;
    for (Index n = 1; n < count; ++n) top = hn::Max(top, term(n));
    Pack total = all(0);
    for (Index n = 0; n < count; ++n) {
        total = hn::Add(total, hn::Exp(kFloats, hn::Max(hn::Sub(term(n), top), all(kNegligible))));
    }
    return hn::Add(top, hn::Log(kFloats, total));
}

}  // namespace

void demap(const Complex* symbols, const float* variance, Index count, const Sides& sides,
           float* llrs) {
    std::array<Complex, kSymbols> some{};
    std::array<float, kSymbols> values{};
    for (Index first = 0; first < count; first += kSymbols) {
        const Index size = std::min(kSymbols, count - first);
        const Complex* from = symbols + first;
        const float* spreads = variance + first;
        if (size < kSymbols) {
            std::copy_n(from, size, some.begin());
            std::copy_n(spreads, size, values.begin());
            from = some.data();
            spreads = values.data();
        }
        const Pack real = hn::ConcatEven(kFloats, load(from + kLanes), load(from));
        const Pack imag = hn::ConcatOdd(kFloats, load(from + kLanes), load(from));
        const Pack spread = hn::LoadU(kFloats, spreads);
        const Pack precision = hn::IfThenElseZero(hn::Gt(spread, all(0)), hn::Div(all(1), spread));
        for (Index bit = 0; bit < sides.bits; ++bit) {
            const Complex* zeros = sides.points + 2 * bit * sides.each;
            const Pack zero = likelihood(real, imag, precision, zeros, sides.each);
            const Pack one = likelihood(real, imag, precision, zeros + sides.each, sides.each);
            hn::StoreU(hn::Sub(zero, one), kFloats, values.data());
            for (Index n = 0; n < size; ++n) llrs[(first + n) * sides.bits + bit] = values[n];
        }
    }
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(demap);

void demap(const Complex* symbols, const float* variance, Index count, const Sides& sides,
           float* llrs) {
    HWY_DYNAMIC_DISPATCH(demap)(symbols, variance, count, sides, llrs);
}

}  // namespace blindmimo
#endif
