#include "kernel/tracking/blocks.h"

#include <algorithm>
#include <cmath>
#include <cstring>

#include "constants/blocks.h"
#include "constants/linalg.h"

namespace blindmimo::tracking {
namespace {

using namespace constants::blocks;
using constants::linalg::kTiny;
namespace flags = constants::state;

Observation observe_with(const Source& source, const Block& block, const ArrayHead* shared,
                         bool may_rescale) {
    const Index antennas = source.snapshots.cols;
    const Matrix dc(View{Records::after(shared), 1, antennas, antennas, 1});
    return observe(source, block, shared->gain, dc, shared->level, may_rescale);
}

Index least_block(Index users) { return std::max<Index>(kLeastBlock, kLeastAUser * users); }

int lose(Stream& stream, Index now, Index way) {
    Span& span = *stream.span;
    const auto time = static_cast<double>(now);
    const double symbol = stream.latest->symbol_at(time);
    if (way > 0) {
        span.end = std::min(symbol, span.end);
        span.leave = time;
        span.failed_end = 1;
    } else {
        span.begin = std::max(symbol, span.begin);
        span.enter = time;
        span.failed_begin = 1;
    }
    return flags::kLost;
}

// Hands a block's results to one of its streams. Gives the flag for one that has fallen silent.
int store(const Step& step, Index user, Index way, Stream& stream, const Records& records) {
    const Block& block = step.seen.block;
    const Decided& decided = step.decided[user];
    UserHead* state = record(stream.log, records.user_bytes(), stream.logged++);
    step.model.store(user, state, records);
    const UserHead* near = way > 0 ? stream.latest : state;
    const UserHead* far = way > 0 ? state : stream.latest;
    stream.latest = state;
    const Index zero = block.first - block.basis->reach - step.model.shifts[user];
    const Range room{std::max(stream.held.first, zero),
                     std::min(stream.held.stop, zero + block.columns())};
    const auto inside = [&](double symbol) {
        const double held = std::min(symbol, static_cast<double>(room.stop));
        return held > static_cast<double>(room.first) ? static_cast<Index>(held) : room.first;
    };
    const Index low = inside(near->symbol_at(static_cast<double>(block.first)));
    const Index high = std::max(inside(far->symbol_at(static_cast<double>(block.stop))), low);
    const Range on = step.columns[user].on;
    for (Index symbol = low; symbol < high; ++symbol) {
        const Index t = symbol - zero;
        Complex* to = stream.outputs + 2 * (symbol - stream.held.first);
        if (t < on.first || t >= on.stop) {
            to[0] = to[1] = 0;
            continue;
        }
        to[0] = decided.symbols(0, t);
        to[1] = {decided.variance, squared(to[0] - decided.mean(0, t)) + decided.variances[t]};
    }

    const std::optional<Index>& edge = step.silent[user];
    if (!edge || (way > 0 ? *edge > high : *edge < low)) return 0;
    Span& span = *stream.span;
    const auto time = static_cast<double>(*edge + step.model.shifts[user]);
    const auto reach = static_cast<double>(block.basis->reach);
    if (way > 0) {
        span.end = static_cast<double>(*edge);
        span.leave = std::min(time + reach, span.leave);
        span.failed_end = 0;
    } else {
        span.begin = static_cast<double>(*edge);
        span.enter = std::max(time - reach, span.enter);
        span.failed_begin = 0;
    }
    return flags::kEnded;
}

void keep_residual(const Matrix& rows, const Block& block, const Residual& left) {
    if (left.samples == nullptr || block.first < left.held.first || block.stop > left.held.stop)
        return;
    Complex* to = left.samples + (block.first - left.held.first) * block.basis->rate * rows.cols();
    for (Index row = 0; row < block.core_rows(); ++row, to += rows.cols()) {
        std::copy_n(rows.row(block.core_first() + row), rows.cols(), to);
    }
}

}  // namespace

Loop::Loop(DelayBasis basis, std::vector<Constellation> constellations)
    : basis_(std::move(basis)), constellations_(std::move(constellations)) {}

Matrix Loop::outputs(const Source& source, Range times, const ArrayHead* shared,
                     const Vector<const UserHead*>& states, float prior) const {
    const Records records{source.snapshots.cols, basis_.shapes};
    const Observation seen =
        observe_with(source, {times.first, times.stop, &basis_}, shared, false);
    const Precision precision(Noise::of(shared, records), seen.level);
    const Model model = predict(states, records, seen.block, precision);
    return equalise(model, seen.samples, precision, Reals(states.size(), prior)).outputs;
}

Index Loop::run(Run& run, const Progress& progress) const {
    auto& [source, plan, shared, streams, log, most, left] = run;
    const Records records{source.snapshots.cols, basis_.shapes};
    const auto way = static_cast<double>(plan.way());
    Index now = plan.start;
    Index count = 0;
    while (count < most && static_cast<double>(now) != plan.end) {
        const Index size = length(plan, now, *shared, streams);
        if (way * static_cast<double>(now + plan.way() * size) > way * plan.available) break;
        ArrayHead* after = record(log, records.array_bytes(), count++);
        advance(source, plan, now, size, shared, streams, after, left);
        shared = after;
        if (progress && !progress(count, now + plan.way() * size)) break;
        now = static_cast<Index>(way > 0 ? after->stop : after->first);
        if (way * static_cast<double>(now) >= way * plan.due || (after->flags & plan.stops) != 0)
            break;
    }
    return count;
}

Index Loop::length(const Plan& plan, Index now, const ArrayHead& shared,
                   const std::vector<Stream>& streams) const {
    const bool forwards = plan.way() > 0;
    const auto time = static_cast<double>(now);
    double most = shared.length;
    Index users = 0;
    for (const Stream& each : streams) {
        const Span& span = *each.span;
        if (forwards ? time < span.enter || time >= span.leave
                     : time <= span.enter || time > span.leave)
            continue;
        ++users;
        const UserHead& state = *each.latest;
        const double gap = points(each).gap;
        most = std::min({most, std::cbrt(kMostMoved * gap / (state.motion + kTiny)),
                         std::sqrt(kMostMoved * gap / (state.carrier.covariance.rate + kTiny)),
                         kMostWandered * gap / (state.wander + kTiny)});
    }
    const auto least = static_cast<double>(least_block(users));
    double size = most > least ? std::floor(most) : least;
    if (plan.grid && forwards) {
        const auto [start, period] = *plan.grid;
        const double ahead = std::floor((time + least - 1 - start) / period) + 1;
        const double room = std::max(std::ceil(start + ahead * period - 0.5) - time, 1.0);
        size = std::ceil(room / std::max(std::min(std::ceil(room / (kStretching * size)),
                                                  std::floor(room / least)),
                                         1.0));
    }
    for (const Stream& each : streams) {
        const double joins = forwards ? each.span->enter - time : time - each.span->leave;
        if (joins > 0 && joins < size) size = std::ceil(joins);
    }
    return static_cast<Index>(std::min(size, std::abs(plan.end - time)));
}

void Loop::advance(const Source& source, const Plan& plan, Index now, Index length,
                   const ArrayHead* before, std::vector<Stream>& streams, ArrayHead* after,
                   const Residual& left) const {
    const Records records{source.snapshots.cols, basis_.shapes};
    const Index way = plan.way();
    int happened = 0;
    double rescale = 1;
    while (true) {
        std::memcpy(after, before, records.array_bytes());
        if (rescale != 1) {
            after->gain *= rescale;
            after->count = 0;
            std::fill_n(Records::after(after), records.antennas, Complex{});
        }
        const Block block{std::min(now, now + way * length), std::max(now, now + way * length),
                          &basis_};
        Vector<Stream*> some;
        Vector<Member> members;
        for (Stream& each : streams) {
            const Span& span = *each.span;
            if (span.enter >= static_cast<double>(block.stop) ||
                span.leave <= static_cast<double>(block.first))
                continue;
            some.push_back(&each);
            members.push_back({each.latest, span.begin, span.end, points(each), each.given});
        }
        Observation seen = observe_with(source, block, after, some.empty());
        if (seen.rescale != 1 && rescale == 1) {
            for (Stream* each : some) happened |= lose(*each, now, way);
            rescale = seen.rescale;
            continue;
        }
        Step step(std::move(seen), after, records, std::move(members), way);
        step.run(plan.watch || happened != 0);
        if (length >= 2 * least_block(static_cast<Index>(some.size())) && step.has_strayed()) {
            length /= 2;
            continue;
        }
        const auto worst =
            std::min_element(step.sound.begin(), step.sound.end(),
                             [](const auto& a, const auto& b) { return a && (!b || *a < *b); });
        if (worst != step.sound.end() && worst->has_value()) {
            const Index sound = worst->value_or(0);
            if (sound > 0) {
                length = sound;
            } else {
                happened |= lose(*some[worst - step.sound.begin()], now, way);
            }
            continue;
        }

        const auto count = static_cast<Index>(some.size());
        for (Index user = 0; user < count; ++user)
            happened |= store(step, user, way, *some[user], records);
        if (step.left != nullptr) keep_residual(*step.left, block, left);
        const auto most = static_cast<float>(std::max<Index>(kMostBlock, kMostAUser * count));
        after->length = count > 0 ? std::clamp<float>(after->length, kLeastBlock, most) : most;
        after->first = static_cast<double>(block.first);
        after->stop = static_cast<double>(block.stop);
        after->flags |= happened;
        return;
    }
}

}  // namespace blindmimo::tracking
