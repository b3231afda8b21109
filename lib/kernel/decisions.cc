#include "kernel/decisions.h"

#include <algorithm>
#include <cmath>

#include "constants/decisions.h"
#include "kernel/carrier.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

using namespace constants::decisions;

// Moves the fit on, and says whether it has settled.
bool decision_step(const Matrix& streams, Fit& fit, const Constellation& points, bool follow_cfo) {
    const auto frame_len = static_cast<float>(streams.rows());
    const Index count = fit.filters.cols();
    const Outputs outputs(streams, fit);
    SoftDecisions soft = soft_decisions(outputs.symbols(), points, fit.variance);
    const Matrix target = multiply(streams.adjoint(), outputs.as_received(std::move(soft.mean)));

    // target / T = along · (filter + aside), with aside at right angles to the filter.
    Reals norm = column_energies(fit.filters);
    const Complexes dots = column_dots(fit.filters, target);
    Reals along(count);
    Complexes per_along(count);
    for (Index k = 0; k < count; ++k) {
        norm[k] = std::max(norm[k], kMinNorm);
        along[k] = std::max(dots[k].real() / (frame_len * norm[k]), kMinAlong);
        per_along[k] = 1 / (frame_len * along[k]);
    }
    const Matrix aside = combine_columns(target, per_along, fit.filters, Complexes(count, -1));
    const Reals aside_norm = column_energies(aside);

    bool done = true;
    Complexes keep(count);
    Complexes add(count);
    for (Index k = 0; k < count; ++k) {
        const float most = std::min(kFollowedAGap * fit.variance[k] / points.gap, kMaxFollowed);
        const float followed = std::min(soft.doubt[k] / (fit.variance[k] * along[k]), most);
        const float boost = 1 / (1 - followed);
        const float unbias = soft.power[k] / (along[k] * (norm[k] + aside_norm[k] * boost));
        keep[k] = unbias;
        add[k] = unbias * boost;
        float moved = (unbias - 1) * (unbias - 1) * norm[k] + squared(add[k]) * aside_norm[k];

        const float variance = soft.variance(k);
        bool sure = variance < kSure * points.gap;
        if (follow_cfo) {
            const float spread = (frame_len * frame_len - 1) / 12;
            const float slope = soft.slope[k] * boost / (soft.power[k] * spread);
            fit.cfo[k] += slope / static_cast<float>(2 * kPi);
            moved += slope * slope * spread;
            sure = sure && slope * slope * spread < kSettled * variance;
        }
        const float hardening = std::abs(variance - fit.variance[k]) * followed;
        done = done && (sure || std::max(moved, hardening / 2) < kSettled * variance);
        fit.variance[k] = sure ? std::max(variance - moved, SoftDecisions::kMinVariance) : variance;
    }
    fit.filters = combine_columns(fit.filters, keep, aside, add);
    return done;
}

}  // namespace

Outputs::Outputs(const Matrix& streams, const Fit& fit) : symbols_(multiply(streams, fit.filters)) {
    if (std::any_of(fit.cfo.begin(), fit.cfo.end(), [](float cfo) { return cfo != 0; })) {
        carriers_ = carriers(fit.cfo, streams.rows());
        symbols_ = entry_product(symbols_, carriers_, Take::kConjugate);
    }
}

Matrix Outputs::as_received(Matrix decisions) const {
    return carriers_.rows() > 0 ? entry_product(decisions, carriers_) : std::move(decisions);
}

Fit fit_decisions(const Matrix& streams, Matrix filters, Reals cfo, const Constellation& points,
                  bool follow_cfo, int& steps) {
    Reals variance(cfo.size(), std::min(kStartVariance, points.gap / 4));
    return settle(streams, {std::move(filters), std::move(cfo), std::move(variance)}, points,
                  follow_cfo, steps);
}

Fit settle(const Matrix& streams, Fit fit, const Constellation& points, bool follow_cfo,
           int& steps) {
    for (int step = 0; step < kMaxSteps; ++step) {
        ++steps;
        if (decision_step(streams, fit, points, follow_cfo)) break;
    }
    return fit;
}

}  // namespace blindmimo
