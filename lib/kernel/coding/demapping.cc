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

// Σ exp(−|y − point|² · precision) is total · exp(top), but for the factor that all points share.
struct Likelihood {
    Pack top;
    Pack total;
};

HWY_INLINE Pack weight(Pack nats) { return hn::Exp(kFloats, hn::Max(nats, all(kNegligible))); }

HWY_INLINE Likelihood likelihood(Pack real, Pack imag, Pack precision, const Complex* points,
                                 Index count) {
    const auto term = [&](Index n) {
        const Pack along = hn::MulSub(real, all(2 * points[n].real()), all(squared(points[n])));
        return hn::Mul(hn::MulAdd(imag, all(2 * points[n].imag()), along), precision);
    };
    Likelihood sum{term(0), all(1)};
    for (Index n = 1; n < count; ++n) {
        const Pack next = term(n);
        const Pack lesser = weight(hn::Neg(hn::Abs(hn::Sub(next, sum.top))));
        sum.total = hn::IfThenElse(hn::Gt(next, sum.top), hn::MulAdd(sum.total, lesser, all(1)),
                                   hn::Add(sum.total, lesser));
        sum.top = hn::Max(sum.top, next);
    }
    return sum;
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
            const Likelihood zero = likelihood(real, imag, precision, zeros, sides.each);
            const Likelihood one =
                likelihood(real, imag, precision, zeros + sides.each, sides.each);
            Pack llr = hn::Sub(zero.top, one.top);
            if (sides.each > 1)
                llr = hn::Add(llr, hn::Log(kFloats, hn::Div(zero.total, one.total)));
            hn::StoreU(llr, kFloats, values.data());
            float* to = llrs + first * sides.bits + bit;
#pragma GCC unroll 8
            for (Index n = 0; n < size; ++n) to[n * sides.bits] = values[n];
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
