// What a symbol probably was, given y = x + circular Gaussian noise: a rule for each constellation.
// Highway includes this file once for each target, hence the toggle in place of a guard.
#if defined(BLINDMIMO_SIMD_POSTERIOR_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef BLINDMIMO_SIMD_POSTERIOR_INL
#undef BLINDMIMO_SIMD_POSTERIOR_INL
#else
#define BLINDMIMO_SIMD_POSTERIOR_INL
#endif

#include <hwy/contrib/math/math-inl.h>

#include <cmath>

#include "kernel/layout.h"
#include "kernel/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {

// In all but the mean, a symbol's value is the sum of its two lanes.
struct Posterior {
    Pack mean;
    Pack doubt;
    Pack nearest;  // the squared distance to the nearest point
    Pack total;    // the points' weights, with one for the nearest; their logarithms add up
};

// exp(x) for x ≤ 0, kept clear of denormals even when squared. Clean streams need no more than
// the comparison.
HWY_INLINE Pack weight(Pack x) {
    constexpr float kLeast = -40;
    if (hn::AllTrue(kFloats, hn::Lt(x, all(kLeast)))) return all(std::exp(kLeast));
    return hn::Exp(kFloats, hn::Max(x, all(kLeast)));
}

// BPSK and QPSK: each axis is ±half, or zero where `half` is.
struct TwoLevels {
    Pack half;

    [[nodiscard]] HWY_INLINE Posterior of(Pack y, Pack precision) const {
        const Pack size = hn::Abs(y);
        const Pack odds = weight(hn::Mul(size, hn::Mul(precision, hn::Mul(half, all(-4)))));
        const Pack other = hn::IfThenElseZero(hn::Gt(half, all(0)), odds);
        const Pack total = hn::Add(all(1), other);
        const Pack level = hn::Div(half, total);
        const Pack off = hn::Sub(size, half);
        return {hn::CopySignToAbs(hn::NegMulAdd(level, other, level), y),
                hn::Mul(hn::Mul(level, level), hn::Mul(other, all(4))), hn::Mul(off, off), total};
    }
};

// QAM: on each axis, the nearest level and its two neighbours.
struct ManyLevels {
    Pack step;
    Pack per_step;
    Pack last;  // the index of the highest level

    [[nodiscard]] HWY_INLINE Posterior of(Pack y, Pack precision) const {
        const Pack place = hn::MulAdd(y, per_step, hn::Mul(last, all(0.5F)));
        const Pack index = hn::Round(hn::Min(hn::Max(place, all(0)), last));
        const Pack near = hn::Mul(hn::NegMulAdd(last, all(0.5F), index), step);
        const Pack off = hn::Sub(y, near);
        const Pack rate = hn::Mul(step, precision);
        const Pack above = hn::Min(hn::Mul(rate, hn::MulSub(all(2), off, step)), all(0));
        const Pack below = hn::Min(hn::Mul(rate, hn::MulSub(all(-2), off, step)), all(0));
        const Pack up = hn::IfThenElseZero(hn::Lt(index, last), weight(above));
        const Pack down = hn::IfThenElseZero(hn::Gt(index, all(0)), weight(below));
        const Pack total = hn::Add(all(1), hn::Add(up, down));
        const Pack share = hn::Div(step, total);
        const Pack shift = hn::Mul(hn::Sub(up, down), share);
        const Pack spread = hn::Mul(hn::Mul(hn::Add(up, down), share), step);
        return {hn::Add(near, shift), hn::NegMulAdd(shift, shift, spread), hn::Mul(off, off),
                total};
    }
};

// 8-PSK: y's parts are its projections on the four points of the axes, and turned by 45°, on the
// four of the diagonals.
struct EightPhases {
    Pack turn;  // exp(jπ/4)

    struct Opposites {
        Pack sum;
        Pack difference;
    };
    static HWY_INLINE Opposites weigh(Pack projection, Pack top, Pack rate) {
        const Pack size = hn::Abs(projection);
        const Pack near = weight(hn::Mul(rate, hn::Sub(size, top)));
        const Pack far = weight(hn::Mul(rate, hn::Neg(hn::Add(size, top))));
        return {hn::Add(near, far), hn::CopySign(hn::Sub(near, far), projection)};
    }

    [[nodiscard]] HWY_INLINE Posterior of(Pack y, Pack precision) const {
        const Pack turned = product(y, conjugate(turn));
        const Pack larger = hn::Max(hn::Abs(y), hn::Abs(turned));
        const Pack top = hn::Max(larger, swapped(larger));
        const Opposites axes = weigh(y, top, hn::Add(precision, precision));
        const Opposites diagonals = weigh(turned, top, hn::Add(precision, precision));
        const Pack total = pair_sum(hn::Add(axes.sum, diagonals.sum));
        const Pack mean =
            hn::Div(hn::Add(axes.difference, product(diagonals.difference, turn)), total);
        // 1 − |mean|² is rounding error where the decision is sure; the other weights bound it.
        const Pack doubt = hn::Min(hn::Sub(all(1), power(mean)), hn::MulSub(total, all(4), all(4)));
        const Pack nearest = hn::NegMulAdd(all(2), top, hn::Add(power(y), all(1)));
        const Pack real_lane = pairs(1, 0);
        return {mean, hn::Mul(hn::Max(doubt, all(0)), real_lane), hn::Mul(nearest, real_lane),
                hn::OddEven(all(1), total)};
    }
};

// Calls `body` with the constellation's rule.
template <class Body>
HWY_INLINE auto with_rule(const Constellation& points, const Body& body) {
    const float step = std::sqrt(points.gap);
    if (points.size <= 4) return body(TwoLevels{pairs(step / 2, points.size == 4 ? step / 2 : 0)});
    if (points.size == 8) return body(EightPhases{all(std::sqrt(0.5F))});
    const float levels = std::sqrt(static_cast<float>(points.size));
    return body(ManyLevels{all(step), all(1 / step), all(levels - 1)});
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#endif
