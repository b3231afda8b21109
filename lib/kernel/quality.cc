#include "kernel/quality.h"

#include <algorithm>
#include <cmath>

#include "constants/quality.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

using namespace constants::quality;

}  // namespace

Reals moment_variance(const Matrix& outputs, const Constellation& points) {
    const Reals second = column_energies(outputs);
    Reals variance = column_energies(apply(Curve::kSquare, outputs));
    for (Index k = 0; k < outputs.cols(); ++k) {
        const float kurtosis = variance[k] * static_cast<float>(outputs.rows()) /
                               (second[k] * second[k] + kLeastPower);
        const float share = std::sqrt(std::clamp((2 - kurtosis) / (2 - points.kurtosis), 0.F, 1.F));
        variance[k] = 1 / std::max(share, 1 / (1 + kMaxVariance)) - 1;
    }
    return variance;
}

bool is_clean(float variance, const Constellation& points, float overlap) {
    return variance < kClean * points.gap * (1 - overlap);
}

bool is_resolved(float variance, const Constellation& points) {
    return variance < kBlurred * points.gap;
}

bool is_explained(float variance, float expected) { return variance < kNoiseMargin * expected; }

Reals honest_variance(const Matrix& outputs, Reals measured, const Reals& expected,
                      const Constellation& points, float overlap) {
    const float blurred = kBlurred * points.gap * std::pow(1 - overlap, 4.0F);
    Reals by_moments;  // found only if some stream needs it
    for (Index k = 0; k < outputs.cols(); ++k) {
        float& variance = measured[k];
        if (variance <= blurred || is_clean(variance, points, overlap)) continue;
        if (is_explained(variance, expected[k])) {
            variance = std::max(variance, expected[k] * (1 - overlap));
        } else {
            if (by_moments.empty()) by_moments = moment_variance(outputs, points);
            variance = std::max(variance, by_moments[k]);
        }
        variance = std::min(kMaxVariance, variance);
    }
    return measured;
}

Reals error_variance(const Matrix& outputs, const Constellation& points) {
    Reals variance(outputs.cols(), points.gap / 4);
    for (int step = 0; step < kVarianceSteps; ++step) {
        const SoftDecisions soft = soft_decisions(outputs, points, variance);
        for (Index k = 0; k < outputs.cols(); ++k) variance[k] = soft.variance(k);
    }
    return honest_variance(outputs, std::move(variance), Reals(outputs.cols()), points, 0);
}

Reals evidence(const Matrix& outputs, const Reals& likelihood, const Reals& variance,
               const Constellation& points) {
    const auto frame_len = static_cast<float>(outputs.rows());
    Reals nats = column_energies(outputs);
    for (Index k = 0; k < outputs.cols(); ++k) {
        const float power = nats[k] / frame_len + kLeastPower;
        const float spread = variance[k] * static_cast<float>(points.size);
        nats[k] = frame_len * (likelihood[k] + std::log(power / spread) + 1);
    }
    return nats;
}

bool is_user(float nats, float noise, Index antennas, Index rank) {
    const float needed = kNatsATap * static_cast<float>(rank) + kEvidenceNats;
    if (antennas - rank < kMinSpareAntennas) return nats > needed;
    return noise < kWeak || nats > kEvidenceLeft * needed;
}

Vector<bool> is_tone(const Matrix& outputs) {
    const Complexes lagged = column_dots(outputs, outputs, 1);
    const Reals energies = column_energies(outputs);
    const float bar =
        std::max(kToneCorrelation, std::sqrt(kToneChance / static_cast<float>(outputs.rows())));
    Vector<bool> tone(outputs.cols());
    for (Index k = 0; k < outputs.cols(); ++k) {
        tone[k] = std::sqrt(squared(lagged[k])) > bar * energies[k];
    }
    return tone;
}

}  // namespace blindmimo
