#include "kernel/tracking/verdicts.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "constants/decide.h"
#include "constants/foreign.h"
#include "constants/linalg.h"
#include "constants/quality.h"
#include "constants/update.h"
#include "constants/verdicts.h"
#include "kernel/simd/primitives.h"

namespace blindmimo::tracking {

using namespace constants::verdicts;

std::optional<Index> until_silent(const Complex* outputs, Index count, Index way, float variance,
                                  const Constellation& points) {
    variance = std::max(variance, kLeakage * points.gap);
    const float weight = 1 / (variance * (1 + variance));
    const float price = std::log1p(1 / variance);
    float fallen = 0;
    Index peak = 0;
    for (Index t = 0; t < count; ++t) {
        const float llr = std::min(squared(outputs[t * way]) * weight - price, kMostLlr);
        if (llr > fallen) {  // a branch that is nearly always taken, so no sum waits for the last
            fallen = 0;
            peak = t + 1;
        } else if ((fallen -= llr) > kDrop) {
            return peak;
        }
    }
    return std::nullopt;
}

Index until_astray(const Complex* outputs, Index count, Index way, float usual,
                   const Constellation& points) {
    const Matrix row(View{outputs, 1, count, count, way});
    const Matrix nearest = posteriors(row, points, Matrix::zeros(1, count), false).mean;
    const float bar = std::max(points.gap / 8, 2 * usual);
    float sum = 0;
    float most = 0;
    Index peak = 0;
    for (Index t = 0; t < count; ++t) {
        sum += bar - std::min(squared(row(0, t) - nearest(0, t)), 2 * bar);
        if (sum > most) {
            most = sum;
            peak = t + 1;
        }
    }
    return peak;
}

Indices swapped(const Model& predicted, const Fit& found, const Precision& precision) {
    const auto is_surprise = [](float spreads) { return spreads > constants::update::kSurprise; };
    Indices users(predicted.count());
    if (std::none_of(found.spreads.begin(), found.spreads.end(), is_surprise)) return users;
    const Complexes inner = diagonal_of(predicted.values, precision.matched(found.model.values));
    Complexes common(predicted.count());
    for (Index term = 0; term < predicted.size(); ++term) {
        common[predicted.terms[term].user] +=
            inner[term] / static_cast<float>(predicted.values.cols());
    }
    const Reals ours = predicted.by_user(precision.powers(predicted.values));
    const Reals theirs = predicted.by_user(precision.powers(found.model.values));
    for (Index user = 0; user < predicted.count(); ++user) {
        users[user] = static_cast<Index>(is_surprise(found.spreads[user]) &&
                                         squared(common[user]) < kLike * ours[user] * theirs[user]);
    }
    return users;
}

bool is_sudden(const Decided& decided, const Columns& where, const UserHead& before, float bar) {
    return decided.variance > std::max(kSudden * before.error, bar * where.points.gap);
}

float score(const Decided& decided, const Columns& where, const UserHead& before) {
    constexpr float kLost = -std::numeric_limits<float>::infinity();
    const Range counted = where.counted;
    const auto count = static_cast<float>(counted.size());
    const float gap = where.points.gap;
    if (!std::isfinite(decided.variance)) return kLost;
    if (counted.size() < constants::decide::kLeastSymbols) return before.score;
    if (counted.size() >= kShownSymbols) {
        const auto* x = reinterpret_cast<const float*>(decided.mean.row(0));
        float real = 0;
        float imag = 0;
        float energy = squared(decided.mean(0, counted.first));
#pragma omp simd reduction(+ : real, imag, energy)
        for (Index t = counted.first + 1; t < counted.stop; ++t) {
            real += x[2 * t] * x[2 * t - 2] + x[2 * t + 1] * x[2 * t - 1];
            imag += x[2 * t + 1] * x[2 * t - 2] - x[2 * t] * x[2 * t - 1];
            energy += x[2 * t] * x[2 * t] + x[2 * t + 1] * x[2 * t + 1];
        }
        const bool tone = std::sqrt(real * real + imag * imag) >
                          constants::foreign::kToneCorrelation * energy + constants::linalg::kTiny;
        const bool ring = decided.variance > constants::quality::kClean * gap &&
                          decided.radial < kRing * decided.variance;
        if (tone || (ring && where.points.is_round())) return kLost;
    }
    if (decided.variance < constants::quality::kBlurred * gap) return 0;
    if (is_sudden(decided, where, before, constants::quality::kBlurred) &&
        decided.llr < kSuddenLlr * count)
        return kLost;
    return std::min(before.score + decided.llr - kLeastLlr * count, 0.0F);
}

}  // namespace blindmimo::tracking
