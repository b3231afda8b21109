// Soft decisions: what each symbol probably was, given y = x + circular Gaussian noise.
#include "constants/linalg.h"
#include "kernel/simd/config.h"
#include "kernel/simd/primitives.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/simd/soft.cc"
#include <hwy/foreach_target.h>

#include "kernel/simd/posterior-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {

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

SoftDecisions soft_decisions(const Matrix& outputs, const Constellation& points,
                             const Reals& variance, bool with_likelihood) {
    return with_rule(points, [&](const auto& rule) HWY_ATTR {
        return decide(rule, outputs, variance, with_likelihood);
    });
}

Posteriors posteriors(const Matrix& outputs, const Constellation& points, const Matrix& variance,
                      bool with_likelihood) {
    return with_rule(points, [&](const auto& rule) HWY_ATTR {
        return decide(rule, outputs, variance, with_likelihood);
    });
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
