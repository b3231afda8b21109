#include "kernel/front_end/drift.h"

#include <algorithm>
#include <cmath>

#include "constants/drift.h"
#include "kernel/front_end/algebra.h"

namespace blindmimo {
namespace {

using namespace constants::drift;

// None, then 1e-5 to 1 in steps of half a decade.
double drift_ratio(int walk) {
    return walk == 0 ? 0 : std::pow(10.0, (walk + 1 - kWalks) * double{kWalkDecades});
}

}  // namespace

PhaseSmoother::PhaseSmoother(Index frame_len) : cosine_(frame_len), noise_share_(frame_len) {
    noise_share_[0].fill(1);
    std::array<double, kWalks> ratios{};
    for (int walk = 0; walk < kWalks; ++walk) {
        ratios[walk] = drift_ratio(walk);
        price_[walk] = ratios[walk] > 0 ? kDriftEvidence : 0;
    }
    for (Index term = 1; term < frame_len; ++term) {
        const double step =
            2 * std::sin(kPi * static_cast<double>(term) / static_cast<double>(2 * frame_len));
        for (int walk = 0; walk < kWalks; ++walk) {
            const double spread = 1 + ratios[walk] / (step * step);
            noise_share_[term][walk] = static_cast<float>(1 / spread);
            price_[walk] += std::log(spread) / 2;
        }
    }
}

Index PhaseSmoother::likeliest_walk(const Reals& terms) const {
    std::array<double, kWalks> costs{};
    for (std::size_t term = 0; term < terms.size(); ++term) {
        const float power = terms[term] * terms[term];
        for (int walk = 0; walk < kWalks; ++walk) costs[walk] += power * noise_share_[term][walk];
    }
    const auto count = static_cast<double>(terms.size());
    for (int walk = 0; walk < kWalks; ++walk) {
        costs[walk] = count / 2 * std::log(costs[walk] / (2 * count) + kTiny) + price_[walk];
    }
    return std::min_element(costs.begin(), costs.end()) - costs.begin();
}

SmoothPhase PhaseSmoother::smooth(const Reals& seen) const {
    const auto frame_len = static_cast<int>(seen.size());
    const double count = frame_len;
    const double middle = (count - 1) / 2;
    double sum = 0;
    double moment = 0;
    for (int t = 0; t < frame_len; ++t) {
        sum += seen[t];
        moment += seen[t] * (t - middle);
    }
    const double rise = moment / (count * (count * count - 1) / 12);
    const auto slope = static_cast<float>(rise);
    const auto offset = static_cast<float>(sum / count - rise * middle);

    Reals terms = seen;
    for (int t = 0; t < frame_len; ++t) terms[t] -= offset + slope * static_cast<float>(t);
    terms = cosine_.forward(std::move(terms));
    const Index walk = likeliest_walk(terms);
    const auto scale = static_cast<float>(1 / (2 * count));
    double weights = 0;
    for (int term = 0; term < frame_len; ++term) {
        const float weight = 1 - noise_share_[term][walk];
        terms[term] *= weight * scale;
        weights += weight;
    }
    Reals phase = walk == 0 ? std::move(terms) : cosine_.backward(std::move(terms));
    const auto own = static_cast<float>(weights / count);
    for (int t = 0; t < frame_len; ++t) {
        phase[t] = (phase[t] + offset + slope * static_cast<float>(t) - own * seen[t]) / (1 - own);
    }
    return {std::move(phase), offset, slope};
}

}  // namespace blindmimo
