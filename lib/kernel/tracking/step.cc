#include "kernel/tracking/step.h"

#include <algorithm>
#include <cmath>
#include <limits>
#include <numeric>

#include "constants/quality.h"
#include "constants/step.h"
#include "constants/update.h"
#include "constants/verdicts.h"
#include "kernel/linalg.h"
#include "kernel/tracking/verdicts.h"

namespace blindmimo::tracking {
namespace {

using namespace constants::step;
namespace flags = constants::state;
namespace verdicts = constants::verdicts;

Matrix sent_of(const Vector<Decided>& decided) {
    Matrix sent =
        Matrix::uninitialized(static_cast<Index>(decided.size()), decided.front().mean.cols());
    for (Index user = 0; user < sent.rows(); ++user) {
        const Matrix own = entry_product(decided[user].mean, decided[user].turns);
        std::copy_n(own.row(0), sent.stride(), sent.row(user));
    }
    return sent;
}

Vector<const UserHead*> states_of(const Vector<Member>& members) {
    Vector<const UserHead*> states;
    for (const Member& each : members) states.push_back(each.state);
    return states;
}

}  // namespace

Step::Step(Observation observation, ArrayHead* shared, const Records& records,
           Vector<Member> members, Index way)
    : seen(std::move(observation)),
      shared_(shared),
      records_(records),
      members_(std::move(members)),
      way_(way),
      usual_noise_(Noise::of(shared, records)),
      noise_(usual_noise_.loaded(0)),
      precision_(noise_, seen.level) {
    model = predict(states_of(members_), records, seen.block, precision_);
}

void Step::run(bool must_fit) {
    shared_->flags = seen.spoilt ? flags::kSpoilt : 0;
    shared_->level = seen.level;
    shared_->passes = 0;
    if (members_.empty()) {
        left = &seen.samples;
        measure_noise(seen.samples, Matrix::zeros(0, records_.antennas), 0);
        commit_noise();
        return;
    }
    const Equalised first = equalise(model, seen.samples, precision_, Reals(count(), 1));
    decide_all(first.outputs, first.variance, nullptr);
    shared_->passes = 1;
    sound.resize(count());
    const float leeway = kLeeway + kChance / std::sqrt(static_cast<float>(seen.block.length()));
    bool done = true;
    bool ends = false;
    bool rough = false;
    bool smooth = true;
    for (Index user = 0; user < count(); ++user) {
        const float error = decided[user].variance;
        const float expected = first.variance[user];
        done &= error < expected * leeway && error < kSure * gap(user);
        ends |= silent[user].has_value();
        rough |= error > std::max(2 * expected, constants::step::kRough * gap(user));
        smooth &= error < std::max(kSmoother * expected, kSmooth * gap(user));
    }
    if (done && !(must_fit || ends || is_worth_a_fit())) {
        for (Index user = 0; user < count(); ++user) {
            model.users[user].carrier = decided[user].carrier;
            model.users[user].clock = decided[user].clock;
        }
        ++shared_->skipped;
    } else {
        null_newcomers(first.variance);
        iterate(!done);
    }
    is_cut_ = meets_step(first);
    if (is_cut_) return;
    test(first.outputs);
    if (rough || smooth) shared_->length *= rough ? kShrinking : kGrowing;
}

bool Step::has_strayed() const {
    for (Index user = 0; !is_cut_ && user < count(); ++user) {
        if (strays(user)) return true;
    }
    return false;
}

bool Step::strays(Index user) const {
    const Range counted = columns[user].counted;
    const float* phase = decided[user].phase.data();
    float low = std::numeric_limits<float>::max();
    float high = -low;
#pragma omp simd reduction(min : low) reduction(max : high)
    for (Index t = counted.first; t < counted.stop; ++t) {
        low = std::min(low, phase[t]);
        high = std::max(high, phase[t]);
    }
    return high > low && (high - low) * (high - low) > kStrayed * kStrayed * gap(user);
}

Index Step::sound_symbols(Index user, const Matrix& first) const {
    const Block& block = seen.block;
    const Complex* start =
        first.row(user) + block.basis->reach + (way_ > 0 ? 0 : block.length() - 1);
    const Index good =
        until_astray(start, block.length(), way_, model.users[user].error, members_[user].points);
    return good >= kLeastProgress && good <= block.length() - kLeastProgress ? good : 0;
}

bool Step::meets_step(const Equalised& first) {
    bool found = false;
    for (Index user = 0; user < count(); ++user) {
        const UserHead& state = model.users[user];
        const float usual = verdicts::kSudden * std::max(state.error, first.variance[user]);
        const bool is_spoilt =
            decided[user].variance > std::max(usual, kSure * gap(user)) || strays(user);
        if (state.updates <= kYoung + 1 || !(is_spoilt || silent[user])) continue;
        const Index good = sound_symbols(user, first.outputs);
        if (good > (is_spoilt ? 0 : columns[user].counted.size() + kLeastProgress)) {
            sound[user] = good;
            found = true;
        }
    }
    return found;
}

bool Step::is_worth_a_fit() const {
    if (shared_->skipped >= kMostSkipped) return true;
    Reals variances;
    for (const Term& term : model.terms)
        variances.push_back(static_cast<float>(term.covariance.value));
    const auto samples = static_cast<float>(seen.block.core_rows());
    const float gain = *std::max_element(variances.begin(), variances.end()) * samples;
    const float loss = std::reduce(variances.begin(), variances.end()) *
                       static_cast<float>(seen.block.basis->rate);
    if (gain > kWorthAFit && loss > kHarmless) return true;
    const Reals power = model.by_user(precision_.powers(model.values));
    const Reals variance = model.by_user(variances);
    for (Index user = 0; user < count(); ++user) {
        if (variance[user] > kMature * power[user]) return true;
    }
    return false;
}

Outcome Step::decide_user(Index user, const Matrix& outputs, float expected,
                          const Decided* before) const {
    const Member& member = members_[user];
    const UserHead& state = model.users[user];
    const Index reach = seen.block.basis->reach;
    const Index size = outputs.cols();
    const Index zero = seen.block.first - reach - model.shifts[user];
    const auto column = [&](double symbol) {
        return static_cast<Index>(
            std::clamp(symbol - static_cast<double>(zero), 0.0, static_cast<double>(size)));
    };
    const float usual = before != nullptr ? before->variance : state.error;
    const float leaked = std::min(expected, 2 * usual);
    const Complex* row = outputs.row(user);
    Range on{column(member.begin), column(std::max(member.begin, member.end))};
    std::optional<Index> edge;
    if (way_ > 0) {
        const Index start = std::max(on.first, reach);
        if (const auto kept =
                until_silent(row + start, on.stop - start, 1, leaked, member.points)) {
            on.stop = start + *kept;
            edge = zero + on.stop;
        }
    } else if (const Index start = std::min(on.stop, size - reach); start > on.first) {
        if (const auto kept =
                until_silent(row + start - 1, start - on.first, -1, leaked, member.points)) {
            on.first = start - *kept;
            edge = zero + on.first;
        }
    }
    const Index low = std::max(on.first, reach);
    Columns where{
        size, on, {low, std::max(std::min(on.stop, size - reach), low)}, member.points, {}};
    const Range given = member.given.held;
    const Range held{column(static_cast<double>(given.first)),
                     column(static_cast<double>(given.stop))};
    if (held.size() > 0) {
        const Index skipped = zero + held.first - given.first;
        where.given = {member.given.mean + skipped, member.given.variances + skipped, held};
    }
    float variance = std::min(expected, std::max(member.points.gap / 4, usual));
    if (before == nullptr) variance = std::max(variance, usual);
    return {decide(row, where, state, variance, seen.block.basis->leaks, before), where, edge};
}

void Step::take(Index user, Outcome outcome) {
    decided[user] = std::move(outcome.decided);
    columns[user] = outcome.where;
    silent[user] = outcome.silent;
}

void Step::decide_all(const Matrix& outputs, const Reals& expected, const Vector<Decided>* before) {
    decided.resize(count());
    columns.resize(count());
    silent.resize(count());
    for (Index user = 0; user < count(); ++user) {
        take(user, decide_user(user, outputs, expected[user],
                               before != nullptr ? &(*before)[user] : nullptr));
    }
}

void Step::null_newcomers(const Reals& expected) {
    Indices swamped;
    for (Index user = 0; user < count(); ++user) {
        const float most =
            std::max({kSwamped * gap(user), verdicts::kSudden * model.users[user].error,
                      2 * expected[user]});
        if (decided[user].variance > most) swamped.push_back(user);
    }
    if (swamped.empty()) return;
    const Block& block = seen.block;
    const Matrix none = Matrix::zeros(0, records_.antennas);
    const Noise whole = noise_.measured(seen.samples, block.core_first(), block.core_rows(), none,
                                        none, static_cast<float>(block.core_rows()));
    const auto power =
        static_cast<float>(total_energy(model.values) / static_cast<double>(records_.antennas));
    const Precision precision(whole.loaded(kMismatch * power), seen.level);
    const Matrix outputs = equalise(model, seen.samples, precision, Reals(count(), 1)).outputs;
    for (const Index user : swamped) {
        Outcome outcome = decide_user(user, outputs, gap(user) / 4, nullptr);
        if (outcome.decided.variance <= decided[user].variance) take(user, std::move(outcome));
    }
}

void Step::iterate(bool again) {
    const Block& block = seen.block;
    const auto length = static_cast<float>(block.length());
    float least_gap = gap(0);
    bool unknowns = false;
    std::int64_t youngest = model.users[0].updates;
    std::int64_t oldest = youngest;
    for (Index user = 0; user < count(); ++user) {
        least_gap = std::min(least_gap, gap(user));
        unknowns |= decided[user].variance > kSure * gap(user);
        youngest = std::min(youngest, model.users[user].updates);
        oldest = std::max(oldest, model.users[user].updates);
    }
    bool probes = youngest < kYoung || oldest % (unknowns ? kProbedIfNoisy : kProbedEvery) == 0;
    Vector<Line> carriers;
    while (true) {
        const Matrix sent = sent_of(decided);
        carriers.clear();
        for (const Decided& each : decided) carriers.push_back(each.carrier);
        bool changed = fit_to(sent);
        const auto wider =
            probes ? with_echoes(model, *found_, sent, precision_, least_gap) : std::nullopt;
        probes = wider.has_value();
        if (wider) {
            model = model.with_terms(*wider);
            changed = fit_to(sent);
            again = true;
        }
        if (!again && !changed) break;

        Reals variances(count());
        for (Index user = 0; user < count(); ++user) {
            const Reals& own = decided[user].variances;
            const auto sending = static_cast<float>(std::max<Index>(columns[user].on.size(), 1));
            variances[user] = std::reduce(own.begin(), own.end()) / sending;
        }
        Equalised change = equalise(found_->model, found_->left, precision_, variances);
        const float kept = 1 - std::min(found_->taps / length, kMostLeverage);
        for (float& each : change.variance) each /= kept;
        const Vector<Decided> fitted = std::move(decided);
        decided.clear();
        decide_all(blend(sent, 1, change.outputs, 1 / kept), change.variance, &fitted);
        bool rests = true;
        bool is_unsure = false;
        for (Index user = 0; user < count(); ++user) {
            const Range counted = columns[user].counted;
            const auto* one = reinterpret_cast<const float*>(decided[user].mean.row(0));
            const auto* other = reinterpret_cast<const float*>(fitted[user].mean.row(0));
            float moved = 0;
#pragma omp simd reduction(+ : moved)
            for (Index i = 2 * counted.first; i < 2 * counted.stop; ++i)
                moved += (one[i] - other[i]) * (one[i] - other[i]);
            const float error = decided[user].variance;
            rests &= moved / length < kSettled * gap(user) + error * error / 8;
            is_unsure |= error > kSure * gap(user);
        }
        ++shared_->passes;
        const bool goes_on = !rests || (changed && is_unsure && shared_->passes == 2);
        if (shared_->passes >= kMaxPasses || !goes_on) break;
    }
    for (Index user = 0; user < count(); ++user) found_->model.users[user].carrier = carriers[user];
    left = &found_->left;
    swapped_ = swapped(model, *found_, precision_);
    model = committed(*found_, precision_, least_gap, way_);
    commit_noise();
}

// Also measures the noise, and says whether that has changed.
bool Step::fit_to(const Matrix& sent) {
    Model on_clocks = model.copy();
    for (Index user = 0; user < count(); ++user) on_clocks.users[user].clock = decided[user].clock;
    found_ = fit(std::move(on_clocks), seen, sent, decided, noise_, precision_);
    return measure_noise(found_->left, found_->undecided, found_->taps);
}

bool Step::measure_noise(Matrix& residual, const Matrix& undecided, float taps) {
    const Block& block = seen.block;
    const auto rows = static_cast<float>(block.core_rows());
    Matrix share = Matrix::uninitialized(1, block.core_rows());
    std::fill_n(share.row(0), block.core_rows(), Complex(1 / rows));
    const Matrix mean = multiply(share, residual, Take::kPlain, block.core_first());
    // A mean that dwarfs the rest would leave the covariance to rounding.
    const bool is_large = total_energy(mean) > kLargeDc * (noise_.power() + kTiny) *
                                                   static_cast<float>(records_.antennas);
    const auto take_out = [&] {
        subtract_row(residual, mean);
        if (&residual != &seen.samples) subtract_row(seen.samples, mean);
    };
    if (is_large) take_out();
    const Matrix none = Matrix::zeros(0, records_.antennas);
    const Noise own =
        noise_.measured(residual, block.core_first(), block.core_rows(), is_large ? none : mean,
                        undecided, std::max(rows - taps - 1, rows / 2));
    Followed next = followed(usual_noise_, own, seen.level);
    noise_ = std::move(next.noise);
    precision_ = Precision(noise_, seen.level);
    rose_ = next.rose;
    const float size = precision_.powers(mean)[0] * rows;
    const bool jumped = is_large || size > kDcJump * static_cast<float>(block.basis->rate) ||
                        usual_noise_.count == 0;
    dc_ = scaled(mean, jumped ? 0 : kDcGain);
    if (!jumped) return next.changed;
    if (!is_large) take_out();
    for (Index m = 0; m < records_.antennas; ++m) Records::after(shared_)[m] += mean(0, m);
    return true;
}

void Step::commit_noise() {
    noise_.store(shared_, records_);
    shared_->quiet = precision_.quiet();
    for (Index m = 0; m < records_.antennas; ++m) Records::after(shared_)[m] += dc_(0, m);
    shared_->flags |= flags::kFitted | (rose_ ? flags::kRose : 0);
    shared_->skipped = 0;
}

void Step::test(const Matrix& first) {
    using constants::update::kLearning;
    for (Index user = 0; user < count(); ++user) {
        UserHead& state = model.users[user];
        const Decided& own = decided[user];
        state.score = score(own, columns[user], state);
        if (found_ && swapped_[user] != 0) state.score = -std::numeric_limits<float>::infinity();
        for (Index other = 0;
             found_ && columns[user].counted.size() >= verdicts::kShownSymbols && other < count();
             ++other) {
            const std::int64_t lead = model.users[other].updates - state.updates;
            if (found_->overlap[user * count() + other] > verdicts::kSame &&
                (lead > 0 || (lead == 0 && other < user))) {
                state.score = -std::numeric_limits<float>::infinity();
            }
        }
        if (is_sudden(own, columns[user], state, constants::quality::kClean))
            shared_->flags |= flags::kFaltered;
        const bool is_lost = !(state.score >= -verdicts::kDrop);
        if (is_lost || is_sudden(own, columns[user], state, constants::quality::kBlurred)) {
            const Index good = sound_symbols(user, first);
            if (is_lost || good > 0) sound[user] = good;
        }
        state.error +=
            kLearning * (std::min(own.variance, kMostLearnt * state.error) - state.error);
        state.wander = std::max(
            {state.wander + kLearning * (own.wander - state.wander), own.wander / 2, 0.0F});
    }
}

}  // namespace blindmimo::tracking
