#include "kernel/cancellation.h"

#include <algorithm>
#include <cmath>

#include "constants/cancellation.h"
#include "kernel/interference.h"
#include "kernel/linalg.h"
#include "kernel/quality.h"
#include "kernel/separation.h"
#include "kernel/simd/primitives.h"
#include "kernel/sparsity.h"
#include "kernel/stopwatch.h"

namespace blindmimo {
namespace {

using namespace constants::cancellation;

Assessment with_more_taps(Assessment found, const Subspace& wide, double floor,
                          const RefinedSettings& settings, int& steps) {
    const Constellation& points = settings.layout.points;
    found.subspace.noise_power = floor;
    for (int round = 0; round < kTapRounds && !found.error.empty(); ++round) {
        const Index before = found.subspace.streams.cols();
        const Matrix signals = multiply(found.subspace.streams, found.fit.filters);
        const Index taps = best_taps(wide, blend(signals, 1, found.sent, -1), before);
        if (taps == before) break;
        Subspace subspace = leading(wide, taps, floor);
        Fit fit = std::move(found.fit);
        fit.filters = scaled(multiply(subspace.streams.adjoint(), signals),
                             1 / static_cast<float>(signals.rows()));
        fit = settle(subspace.streams, std::move(fit), points, settings.max_cfo > 0, steps);
        Reals expected = column_energies(subspace.in_antennas(fit.filters));
        for (float& each : expected) each = static_cast<float>(each * floor);
        found = assess(std::move(subspace), std::move(fit), expected, points);
    }
    lap(Stage::kDecisions);
    return found;
}

float log_error(const Assessment& found) {
    float sum = 0;
    for (const float error : found.error) sum += std::log(std::min(error, 1.0F));
    return sum;
}

}  // namespace

Assessment cancel_interference(const Frame& frame, Assessment first, bool coloured,
                               const RefinedSettings& settings, int& steps) {
    const Constellation& points = settings.layout.points;
    const Index users = settings.layout.users();
    const Index rank = first.subspace.streams.cols();
    const Subspace wide = widen(frame, first.subspace);
    const Floor floor = above_floor(frame, wide, rank);
    lap(Stage::kSubspace);
    if (!coloured && floor.above == rank) return first;
    const bool all_sources_known = first.complete && rank < users;
    Assessment found = with_more_taps(std::move(first), wide, floor.power, settings, steps);
    found.complete = true;
    if (found.has_all(users) || all_sources_known) return found;

    Subspace all = sources(wide, floor, users);
    Fit fit = separate(all, sparse_start(all, settings.beamspace, steps), settings, steps);
    Assessment second =
        with_more_taps(find_users(std::move(all), std::move(fit), points, users, true), wide,
                       floor.power, settings, steps);
    if (log_error(second) < log_error(found) + std::log(kWorthAChange)) found = std::move(second);
    const Vector<bool> shown = shows_points(found.outputs, found.error, points);
    found.complete = !found.error.empty();
    for (std::size_t k = 0; k < found.error.size(); ++k) {
        found.complete = found.complete && (found.good[k] || shown[k]);
    }
    return found;
}

}  // namespace blindmimo
