#include "kernel/quality.h"

#include <algorithm>
#include <cmath>

#include "constants/overfit.h"
#include "constants/quality.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

using namespace constants::quality;

}  // namespace

Reals kurtosis(const Matrix& outputs) {
    const Reals second = column_energies(outputs);
    Reals fourth = column_energies(apply(Curve::kSquare, outputs));
    for (Index k = 0; k < outputs.cols(); ++k) {
        fourth[k] *= static_cast<float>(outputs.rows()) / (second[k] * second[k] + kLeastPower);
    }
    return fourth;
}

Reals moment_variance(const Matrix& outputs, const Constellation& points) {
    Reals variance = kurtosis(outputs);
    for (float& each : variance) {
        const float share = std::sqrt(std::clamp((2 - each) / (2 - points.kurtosis), 0.F, 1.F));
        each = 1 / std::max(share, 1 / (1 + kMaxVariance)) - 1;
    }
    return variance;
}

bool is_clean(float variance, const Constellation& points, float overlap) {
    return variance < kClean * points.gap * (1 - overlap);
}

bool is_resolved(float variance, const Constellation& points) {
    return variance < kBlurred * points.gap;
}

Vector<bool> shows_points(const Matrix& outputs, const Reals& variance,
                          const Constellation& points) {
    Vector<bool> shown(variance.size());
    if (shown.empty()) return shown;
    const Reals by_moments = moment_variance(outputs, points);
    for (std::size_t k = 0; k < shown.size(); ++k) {
        const bool ring = !is_clean(variance[k], points, 0) && by_moments[k] < kRing * variance[k];
        shown[k] = is_resolved(variance[k], points) && !(ring && points.is_round());
    }
    return shown;
}

bool is_explained(float variance, float expected) { return variance < kNoiseMargin * expected; }

Reals honest_variance(const Matrix& outputs, Reals measured, const Reals& expected,
                      const Constellation& points, float overlap) {
    constexpr float kSlope = constants::overfit::kMaxSlope;
    const float kept = 1 - overlap / (1 - kSlope + kSlope * overlap);
    const float blurred = kBlurred * points.gap * kept * kept;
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

float needed_evidence(Index rank) { return kNatsATap * static_cast<float>(rank) + kEvidenceNats; }

bool is_user(float nats, float noise, Index antennas, Index rank) {
    if (antennas - rank < kMinSpareAntennas) return nats > needed_evidence(rank);
    return noise < kWeak || nats > kEvidenceLeft * needed_evidence(rank);
}

}  // namespace blindmimo
