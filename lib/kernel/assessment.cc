#include "kernel/assessment.h"

#include <algorithm>
#include <cmath>

#include "constants/assessment.h"
#include "kernel/foreign.h"
#include "kernel/quality.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

using namespace constants::assessment;

template <class T>
Vector<T> chosen(const Vector<T>& values, const Indices& kept) {
    Vector<T> some;
    for (const Index k : kept) some.push_back(values[k]);
    return some;
}

void keep(Assessment& found, const Indices& kept) {
    const Fit& fit = found.fit;
    found.fit = {fit.filters.columns(kept), chosen(fit.cfo, kept), chosen(fit.variance, kept)};
    found.outputs = found.outputs.columns(kept);
    found.sent = found.sent.columns(kept);
    found.doubt = chosen(found.doubt, kept);
    found.error = chosen(found.error, kept);
    found.good = chosen(found.good, kept);
}

// With the errors as the decisions measure them, and only the clean streams as good.
Assessment measure(Subspace subspace, Fit fit, const Constellation& points) {
    const Outputs outputs(subspace.streams, fit);
    SoftDecisions soft = soft_decisions(outputs.symbols(), points, fit.variance);
    const Index count = fit.filters.cols();
    Reals error(count);
    Vector<bool> good(count);
    for (Index k = 0; k < count; ++k) {
        error[k] = soft.variance(k);
        good[k] = is_clean(fit.variance[k], points, subspace.overlap());
    }
    return {std::move(subspace),      std::move(fit),
            outputs.symbols().copy(), outputs.as_received(std::move(soft.mean)),
            std::move(soft.doubt),    std::move(error),
            std::move(good)};
}

void allow_for(Assessment& found, const Reals& expected, const Constellation& points) {
    found.error = honest_variance(found.outputs, std::move(found.error), expected, points,
                                  found.subspace.overlap());
    for (std::size_t k = 0; k < expected.size(); ++k) {
        found.good[k] = found.good[k] || is_explained(found.fit.variance[k], expected[k]);
    }
}

// Whether each stream shows that it is a user's, in that much noise.
Vector<bool> shows_user(const Assessment& found, const Reals& noise, const Reals& expected,
                        const Constellation& points, bool interfered) {
    const Reals& variance = found.fit.variance;
    const Reals likelihood = soft_decisions(found.outputs, points, variance, true).likelihood;
    const Reals nats = evidence(found.outputs, likelihood, variance, points);
    const Index taps = found.subspace.streams.cols();
    Vector<bool> shown(nats.size());
    if (interfered) {
        const Reals seen = kurtosis(found.outputs);
        const float least_of_noise = 2 - kKurtosisFall * std::sqrt(found.subspace.overlap());
        for (std::size_t k = 0; k < nats.size(); ++k) {
            shown[k] = nats[k] > kEvidenceAmidInterference * needed_evidence(taps) ||
                       seen[k] < least_of_noise;
        }
        return shown;
    }
    const Vector<bool> gaussian = is_gaussian(found.outputs, expected, points);
    for (std::size_t k = 0; k < nats.size(); ++k) {
        shown[k] =
            is_user(nats[k], gaussian[k] ? HUGE_VALF : noise[k], found.subspace.basis.rows(), taps);
    }
    return shown;
}

bool all_of(const Vector<bool>& values) {
    return std::find(values.begin(), values.end(), false) == values.end();
}

}  // namespace

bool Assessment::has_all(Index users) const {
    return std::count(good.begin(), good.end(), true) == users;
}

Assessment assess(Subspace subspace, Fit fit, const Reals& expected, const Constellation& points) {
    Assessment found = measure(std::move(subspace), std::move(fit), points);
    allow_for(found, expected, points);
    return found;
}

Assessment find_users(Subspace subspace, Fit fit, const Constellation& points, Index most,
                      bool interfered) {
    Assessment found = measure(std::move(subspace), std::move(fit), points);
    const Index count = found.outputs.cols();
    Vector<bool> clean(count);
    for (Index k = 0; k < count; ++k) {
        clean[k] = is_clean(found.error[k], points, found.subspace.overlap());
    }
    Vector<bool> shown(count);
    Vector<bool> flat(count);
    if (!all_of(clean) || !all_of(found.good)) {  // only then is the noise needed
        const Reals noise = found.subspace.noise_in(found.fit.filters);
        Reals expected = noise;
        for (float& each : expected) each = found.subspace.expected_variance(each);
        shown = shows_user(found, noise, expected, points, interfered);
        flat = is_flat(found.outputs, points);
        allow_for(found, expected, points);
    }

    const Vector<bool> narrowband = is_narrowband(found.outputs, clean);
    Indices kept;
    Index accounted = 0;
    for (Index k = 0; k < count; ++k) {
        const bool station = narrowband[k] || (flat[k] && !clean[k]);
        if ((clean[k] || shown[k]) && !station) kept.push_back(k);
        if (found.good[k] || station) ++accounted;
    }
    found.complete = accounted == found.subspace.streams.cols();
    if (static_cast<Index>(kept.size()) > most) {
        const auto rank = [&](Index k) { return std::pair(!found.good[k], found.error[k]); };
        std::stable_sort(kept.begin(), kept.end(),
                         [&](Index a, Index b) { return rank(a) < rank(b); });
        kept.resize(most);
    }
    if (static_cast<Index>(kept.size()) < count) keep(found, kept);
    return found;
}

}  // namespace blindmimo
