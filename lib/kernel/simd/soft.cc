// Soft decisions: what each symbol probably was, given y = x + circular Gaussian noise.
#include <cmath>

#include "constants/linalg.h"
#include "kernel/simd/config.h"
#include "kernel/simd/primitives.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/simd/soft.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>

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

// Adds each pair of lanes, times `scale`, to its column's average.
HWY_INLINE void add_to(Reals& averages, Index first, Pack sums, float scale) {
    std::array<Complex, kLanes> lanes;
    store(sums, lanes.data());
    const Index count = std::min(kLanes, static_cast<Index>(averages.size()) - first);
    for (Index k = 0; k < count; ++k) {
        averages[first + k] += (lanes[k].real() + lanes[k].imag()) * scale;
    }
}

template <class Rule>
HWY_INLINE SoftDecisions decide(const Rule& rule, const Matrix& outputs, const Reals& variance,
                                bool with_likelihood) {
    const Index rows = outputs.rows();
    const Index cols = outputs.cols();
    SoftDecisions soft{Matrix::uninitialized(rows, cols),
                       Reals(cols),
                       Reals(cols),
                       Reals(cols),
                       Reals(cols),
                       Reals(cols)};
    Complexes precisions(cols);
    for (Index k = 0; k < cols; ++k) precisions[k] = {1 / variance[k], 1 / variance[k]};
    const float each = 1 / static_cast<float>(rows);
    const Index stride = outputs.stride();
    for (Index col = 0; col < cols; col += kLanes) {
        const Pack precision = per_column(precisions, col);
        const Complex* from = outputs.row(0) + col;
        Complex* to = soft.mean.row(0) + col;
        for (Index first = 0; first < rows; first += kChunk) {
            Pack error = all(0);
            Pack doubt = all(0);
            Pack power = all(0);
            Pack slope = all(0);
            Pack likelihood = all(0);
            Pack time = all(static_cast<float>(2 * first - rows + 1) / 2);
            for (Index row = first; row < std::min(rows, first + kChunk); ++row) {
                const Pack y = load(from + row * stride);
                const Posterior posterior = rule.of(y, precision);
                const Pack off = hn::Sub(y, posterior.mean);
                store(posterior.mean, to + row * stride);
                error = hn::MulAdd(off, off, error);
                doubt = hn::Add(doubt, posterior.doubt);
                power = hn::MulAdd(posterior.mean, posterior.mean, power);
                slope = hn::MulAdd(hn::Mul(swapped(off), posterior.mean), time, slope);
                time = hn::Add(time, all(1));
                if (with_likelihood) {
                    likelihood = hn::Add(likelihood, hn::Log(kFloats, posterior.total));
                    likelihood = hn::NegMulAdd(posterior.nearest, precision, likelihood);
                }
            }
            add_to(soft.error, col, error, each);
            add_to(soft.doubt, col, doubt, each);
            add_to(soft.power, col, hn::Add(power, doubt), each);
            add_to(soft.slope, col, conjugate(slope), each);
            add_to(soft.likelihood, col, likelihood, each);
        }
    }
    return soft;
}

template <class Rule>
HWY_INLINE Posteriors decide(const Rule& rule, const Matrix& outputs, const Matrix& variance,
                             bool with_likelihood) {
    const auto blank = [&] { return Matrix::uninitialized(outputs.rows(), outputs.cols()); };
    Posteriors each{blank(), blank(), blank()};
    const Pack real_lane = pairs(1, 0);
    for (Index row = 0; row < outputs.rows(); ++row) {
        for (Index col = 0; col < outputs.cols(); col += kLanes) {
            const Pack given = hn::DupEven(load(variance.row(row) + col));
            const Pack precision = hn::Div(all(1), hn::Max(given, all(constants::linalg::kTiny)));
            const Posterior posterior = rule.of(load(outputs.row(row) + col), precision);
            store(posterior.mean, each.mean.row(row) + col);
            store(hn::Mul(pair_sum(posterior.doubt), real_lane), each.doubt.row(row) + col);
            if (!with_likelihood) continue;
            const Pack nats =
                hn::NegMulAdd(posterior.nearest, precision, hn::Log(kFloats, posterior.total));
            store(hn::Mul(pair_sum(nats), real_lane), each.likelihood.row(row) + col);
        }
    }
    return each;
}

// One of the two above, with the constellation's rule.
template <class... Arguments>
HWY_INLINE auto decide_on(const Constellation& points, const Arguments&... arguments) {
    const float step = std::sqrt(points.gap);
    if (points.size <= 4) {
        return decide(TwoLevels{pairs(step / 2, points.size == 4 ? step / 2 : 0)}, arguments...);
    }
    if (points.size == 8) return decide(EightPhases{all(std::sqrt(0.5F))}, arguments...);
    const float levels = std::sqrt(static_cast<float>(points.size));
    return decide(ManyLevels{all(step), all(1 / step), all(levels - 1)}, arguments...);
}

SoftDecisions soft_decisions(const Matrix& outputs, const Constellation& points,
                             const Reals& variance, bool with_likelihood) {
    return decide_on(points, outputs, variance, with_likelihood);
}

Posteriors posteriors(const Matrix& outputs, const Constellation& points, const Matrix& variance,
                      bool with_likelihood) {
    return decide_on(points, outputs, variance, with_likelihood);
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(soft_decisions);
HWY_EXPORT(posteriors);

SoftDecisions soft_decisions(const Matrix& outputs, const Constellation& points,
                             const Reals& variance, bool with_likelihood) {
    return HWY_DYNAMIC_DISPATCH(soft_decisions)(outputs, points, variance, with_likelihood);
}

Posteriors posteriors(const Matrix& outputs, const Constellation& points, const Matrix& variance,
                      bool with_likelihood) {
    return HWY_DYNAMIC_DISPATCH(posteriors)(outputs, points, variance, with_likelihood);
}

}  // namespace blindmimo
#endif
