// What the loop holds for each element of a slot, and the decisions on one OFDM symbol.
// Highway includes this file once for each target, hence the toggle in place of a guard.
#if defined(BLINDMIMO_OFDM_ELEMENTS_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef BLINDMIMO_OFDM_ELEMENTS_INL
#undef BLINDMIMO_OFDM_ELEMENTS_INL
#else
#define BLINDMIMO_OFDM_ELEMENTS_INL
#endif

#include "constants/linalg.h"
#include "constants/loop.h"
#include "kernel/ofdm/lanes-inl.h"
#include "kernel/ofdm/loop.h"
#include "kernel/simd/posterior-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE::lanes {

using namespace constants::loop;
using constants::linalg::kTiny;

// (rows, symbols, subcarriers) in whole parts, of real values (kSize 1) or of cells (2).
template <Index kSize>
class Field {
public:
    Field(Index rows, Index symbols, Index parts)
        : symbols_(symbols), step_((parts | 1) * kPart * kSize), floats_(rows * symbols * step_) {}

    [[nodiscard]] float* at(Index row, Index symbol, Index n) const {
        return floats_.data() + (row * symbols_ + symbol) * step_ + (n & -kPart) * (kSize - 1) + n;
    }
    [[nodiscard]] Index symbol_step() const { return step_; }
    [[nodiscard]] Index row_step() const { return symbols_ * step_; }

private:
    Index symbols_;
    Index step_;
    Scratch floats_;
};

struct Elements {
    explicit Elements(const ofdm::Slot& slot)
        : Elements(slot, slot.users.count, slot.band.symbols, slot.band.parts()) {}

    Index padded;  // the subcarriers, in whole parts
    Reals used;    // one on those that exist
    Vector<double> phases;
    Field<2> outputs, sent, estimates, given_mean;
    Field<1> variance, doubt, error, predicted, misfit, given_variance;
    Field<1> outside, freedom, hit;

private:
    Elements(const ofdm::Slot& slot, Index users, Index symbols, Index parts)
        : padded(parts * kPart),
          used(padded),
          phases(users * symbols),
          outputs(users, symbols, parts),
          sent(users, symbols, parts),
          estimates(users, symbols, parts),
          given_mean(users, symbols, parts),
          variance(users, symbols, parts),
          doubt(users, symbols, parts),
          error(users, symbols, parts),
          predicted(users, symbols, parts),
          misfit(users, symbols, parts),
          given_variance(users, symbols, parts),
          outside(1, symbols, parts),
          freedom(1, symbols, parts),
          hit(1, symbols, parts) {
        const Index size = slot.band.subcarriers();
        std::fill_n(used.begin(), size, 1.0F);
        Complexes line(padded);
        for (Index row = 0; row < users * symbols && slot.given.mean != nullptr; ++row) {
            std::copy_n(slot.given.mean + row * size, size, line.begin());
            for (Index n = 0; n < padded; n += kWidth)
                write(read(&line[n]), given_mean.at(0, row, n));
            float* spreads = given_variance.at(0, row, 0);
            std::fill(std::copy_n(slot.given.variance + row * size, size, spreads),
                      spreads + padded, 1.0F);
        }
    }
};

// `Turn._decide`, for one user's OFDM symbol.
class Decision {
public:
    Decision(const ofdm::Slot& slot, Elements& each, Index user, Index symbol)
        : slot_(slot), each_(each), user_(user), symbol_(symbol) {}

    // The outputs come with their carrier.
    void run(bool follows) {
        float& excess = slot_.users.excess[user_];
        double& phase = each_.phases[user_ * slot_.band.symbols + symbol_];
        if (follows) phase = slot_.users.carrier[user_].value;
        turn_back(phase);
        for (Index n = 0; n < each_.padded; n += kWidth) {
            const Pack predicted = get(own(each_.predicted, n));
            put(hn::Min(predicted * all(excess), hn::Max(predicted, all(kMostVariance))),
                own(each_.variance, n));
        }
        take_posterior();
        if (follows) follow_phase(phase);
        const Values carrier = every(Complex(std::polar(1.0, phase)));
        Pack ratios = all(0);
        for (Index n = 0; n < each_.padded; n += kWidth) {
            const Values mean = read(own(each_.sent, n));
            const Pack variance = get(own(each_.variance, n));
            const Pack error =
                norm(minus(read(own(each_.outputs, n)), mean)) + get(own(each_.doubt, n));
            const Pack ratio = hn::Min(error / variance, all(kMostMisfit));
            ratios = hn::MulAdd(ratio, get(&each_.used[n]), ratios);
            put(error, own(each_.error, n));
            put(ratio * variance / get(own(each_.predicted, n)), own(each_.misfit, n));
            write(mul(mean, carrier), own(each_.sent, n));
        }
        const auto size = static_cast<float>(slot_.band.subcarriers());
        excess *= 1 + std::min(size / kExcessElements, 1.0F) * (sum(ratios) / size - 1);
        excess = std::clamp(excess, kLeastExcess, kMostExcess);
    }

private:
    template <Index kSize>
    [[nodiscard]] float* own(const Field<kSize>& field, Index n) const {
        return field.at(user_, symbol_, n);
    }

    void turn_back(double phase) {
        const Values back = every(Complex(std::polar(1.0, -phase)));
        for (Index n = 0; n < each_.padded; n += kWidth) {
            write(mul(read(own(each_.outputs, n)), back), own(each_.outputs, n));
        }
    }

    // The rules take interleaved parts, so they get the even subcarriers and then the odd ones.
    template <class Rule>
    HWY_INLINE void take_posterior(const Rule& rule) {
        for (Index n = 0; n < each_.padded; n += kWidth) {
            const Values y = read(own(each_.outputs, n));
            const Pack precision = all(1) / get(own(each_.variance, n));
            const Posterior even =
                rule.of(hn::OddEven(hn::DupEven(y.imag), y.real), hn::DupEven(precision));
            const Posterior odd =
                rule.of(hn::OddEven(y.imag, hn::DupOdd(y.real)), hn::DupOdd(precision));
            Values mean{hn::OddEven(hn::DupEven(odd.mean), even.mean),
                        hn::OddEven(odd.mean, hn::DupOdd(even.mean))};
            Pack doubt = hn::OddEven(pair_sum(odd.doubt), pair_sum(even.doubt));
            if (slot_.given.mean != nullptr) {
                const Values known = read(own(each_.given_mean, n));
                const Pack spread = get(own(each_.given_variance, n));
                const auto is_given = spread < all(1);
                mean = {hn::IfThenElse(is_given, known.real, mean.real),
                        hn::IfThenElse(is_given, known.imag, mean.imag)};
                doubt = hn::IfThenElse(is_given, spread, doubt);
            }
            write(scaled(mean, get(&each_.used[n])), own(each_.sent, n));
            put(doubt, own(each_.doubt, n));
        }
    }
    void take_posterior() {
        with_rule(slot_.points_of(user_), [&](const auto& rule) HWY_ATTR { take_posterior(rule); });
    }

    void follow_phase(double& phase) {
        Pack scores = all(0);
        Pack squares = all(0);
        Pack powers = all(0);
        for (Index n = 0; n < each_.padded; n += kWidth) {
            const Values mean = read(own(each_.sent, n));
            const Pack weight = all(2) / get(own(each_.variance, n));
            const Pack score = mul(read(own(each_.outputs, n)), conj(mean)).imag * weight;
            scores = scores + score;
            squares = hn::MulAdd(score, score, squares);
            powers = hn::MulAdd(norm(mean), weight, powers);
        }
        tracking::Line& line = slot_.users.carrier[user_];
        const tracking::Covariance before = line.covariance;
        const double most = sum(powers);
        const double noise = 1 / (std::min<double>(sum(squares), most) + kTiny);
        const double value_gain = before.value / (before.value + noise);
        const double rate_gain = before.both / (before.value + noise);
        const double seen = sum(scores) * noise;
        const double change = value_gain * seen;
        float& wander = slot_.users.wander[user_];
        const auto surprise = static_cast<float>(change * change - value_gain * before.value);
        wander = std::max({wander + kWanderLearning * surprise, wander / 2, kLeastWander});
        line = {line.value + change,
                line.rate + rate_gain * seen,
                {value_gain * noise, rate_gain * noise, before.rate - rate_gain * before.both}};
        phase += change;
        line = line.advanced(1, wander, kCarrierMotion * wander);
        turn_back(change);
        const auto size = static_cast<double>(slot_.band.subcarriers());
        if (change * change * most > 2 * kTurned * size) take_posterior();
    }

    const ofdm::Slot& slot_;
    Elements& each_;
    Index user_;
    Index symbol_;
};

}  // namespace blindmimo::HWY_NAMESPACE::lanes
HWY_AFTER_NAMESPACE();

#endif
