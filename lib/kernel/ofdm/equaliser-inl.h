// `Turn._equalise`: unbiased LMMSE on each element of a block, with what is given cancelled.
// Highway includes this file once for each target, hence the toggle in place of a guard.
#if defined(BLINDMIMO_OFDM_EQUALISER_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef BLINDMIMO_OFDM_EQUALISER_INL
#undef BLINDMIMO_OFDM_EQUALISER_INL
#else
#define BLINDMIMO_OFDM_EQUALISER_INL
#endif

#include "kernel/ofdm/elements-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE::lanes {

// Some symbols in a row, whose middle is `time` after that of all those that they are part of.
struct Run {
    Index first;
    Index length;
    float time;
};

class Equaliser {
public:
    Equaliser(const ofdm::Slot& slot, Elements& each, const Run& block, bool follows)
        : each_(each),
          users_(slot.users.count),
          antennas_(slot.users.antennas),
          first_(block.first),
          is_given_(slot.given.mean != nullptr),
          cells_((2 * users_ + kLongestBlock + 5) * users_ * kCell),
          gram_{cells_.data(), users_ * kCell, kCell},
          inverse_(gram_.from(users_, 0)),
          own_(inverse_.from(users_, 0)),
          matched_(own_.from(5, 0)) {
        for (Index n = 0; n < users_ * block.length && is_given_; ++n) {
            const Index k = n % users_;
            const Index step = n / users_;
            const double phase = follows ? slot.users.carrier[k].at(static_cast<double>(step))
                                         : each.phases[k * slot.band.symbols + first_ + step];
            carriers_.emplace_back(std::polar(1.0, phase));
        }
    }

    // Takes the variance of a user's channel on the subcarriers from `n` on.
    void set_blur(Index user, Index n, Pack variance) const {
        const float factor = kNoisyShare * static_cast<float>(antennas_ - users_);
        put(variance * all(factor), own_.at(kBlur, user) + n % kPart);
    }

    // With the (K, M) channel and the (symbols, M) snapshots of the subcarriers from `n` on.
    void run(const Run& run, Index n, Source channel, Source seen, Pack precision) {
        constexpr Index kRows = 4;
        for (Index k = 0; k < users_; k += kRows) {
            products<Left::kConjugate>(
                channel.from(k, 0), {channel.at(k, 0), kCell, channel.row_step},
                {std::min(kRows, users_ - k), antennas_, users_ - k}, gram_.from(k, k));
        }
        for (Index k = 0; k < users_; ++k) {
            for (Index j = k; j < users_; ++j) {
                const Values entry = scaled(read(gram_.at(k, j)), precision);
                write(conj(entry), gram_.at(j, k));
                write(entry, gram_.at(k, j));
            }
        }
        products<Left::kConjugate>(channel, {seen.first, kCell, seen.row_step},
                                   {users_, antennas_, run.length},
                                   {matched_.first, kCell, matched_.row_step});
        for (Index s = 0; s < run.length; ++s) {
            if (s == 0 || is_given_) take_priors(run.first + s, n);
            filter(run.first + s, n, matched_.from(s, 0), precision, energy(seen.at(s, 0)));
        }
    }

private:
    // The rows of `own_`, which have a cell for each user.
    enum Row : Index { kBlur, kRoot, kMean, kRest, kPredicted };

    [[nodiscard]] Pack energy(const float* row) const {
        std::array<Pack, 4> sums{all(0), all(0), all(0), all(0)};
        Index m = 0;
        for (; m + 2 <= antennas_; m += 2) {
#pragma GCC unroll 4
            for (Index i = 0; i < 4; ++i) {
                const Pack part = get(row + m * kCell + i * kPart);
                sums[i] = hn::MulAdd(part, part, sums[i]);
            }
        }
        const Pack total = sums[0] + sums[1] + sums[2] + sums[3];
        return m < antennas_ ? total + norm(read(row + m * kCell)) : total;
    }

    void take_priors(Index symbol, Index n) {
        for (Index k = 0; k < users_ && is_given_; ++k) {
            const Pack doubt = get(each_.given_variance.at(k, symbol, n)) + all(kLeastDoubt);
            put(hn::Sqrt(hn::Min(doubt, all(1))), own_.at(kRoot, k));
            const Values carrier = every(carriers_[(symbol - first_) * users_ + k]);
            write(mul(read(each_.given_mean.at(k, symbol, n)), carrier), own_.at(kMean, k));
        }
        for (Index k = 0; k < users_; ++k) {
            for (Index j = 0; j < users_; ++j) {
                write(scaled(read(gram_.at(k, j)), root(k) * root(j)), inverse_.at(k, j));
            }
            add_to(inverse_.at(k, k), all(1));
        }
        invert(inverse_, users_);
    }

    [[nodiscard]] Pack root(Index k) const { return is_given_ ? get(own_.at(kRoot, k)) : all(1); }

    void filter(Index symbol, Index n, Target matched, Pack precision, Pack energy) {
        for (Index k = 0; k < users_; ++k) {
            Values rest = scaled(read(matched.at(0, k)), precision);
            write(rest, matched.at(0, k));
            for (Index j = 0; j < users_ && is_given_; ++j) {
                rest = minus(rest, mul(read(gram_.at(k, j)), read(own_.at(kMean, j))));
            }
            write(scaled(rest, root(k)), own_.at(kRest, k));
        }
        Pack outside = energy * precision;
        Pack freedom = all(static_cast<float>(antennas_ - users_));
        for (Index k = 0; k < users_; ++k) {
            Values change = every(0);
            for (Index j = 0; j < users_; ++j) {
                change = mul_add(read(inverse_.at(k, j)), read(own_.at(kRest, j)), change);
            }
            const Pack size = root(k);
            const Pack error =
                hn::Min(hn::Max(get(inverse_.at(k, k)), all(kLeastError)), all(kMostError));
            const Pack doubt = size * size * error;
            const Pack unbias = all(1) / (all(1) - error);
            const Values mean = is_given_ ? read(own_.at(kMean, k)) : every(0);
            const Values estimate = plus(mean, scaled(change, size));
            const Pack blur = get(own_.at(kBlur, k) + n % kPart) * precision * doubt;
            const Pack stretch = all(1) / (all(1) - hn::Min(blur, all(kMostShrinking)));
            write(estimate, each_.estimates.at(k, symbol, n));
            write(scaled(plus(mean, scaled(change, size * unbias)), stretch),
                  each_.outputs.at(k, symbol, n));
            put(doubt * unbias, own_.at(kPredicted, k));
            const Values pull = is_given_ ? scaled(change, all(1) / size) : change;
            outside = outside - dot(estimate, plus(read(matched.at(0, k)), pull));
            freedom = freedom + error;
        }
        const Pack some = hn::Max(freedom, all(1));
        const auto is_hit = outside > hn::MulAdd(all(kHitSpreads), hn::Sqrt(some), some);
        const Pack hit = hn::IfThenElse(is_hit, outside / some, all(1));
        put(hn::IfThenZeroElse(outside < all(0), outside), each_.outside.at(0, symbol, n));
        put(freedom, each_.freedom.at(0, symbol, n));
        put(hit, each_.hit.at(0, symbol, n));
        for (Index k = 0; k < users_; ++k) {
            put(get(own_.at(kPredicted, k)) * hit, each_.predicted.at(k, symbol, n));
        }
    }

    Elements& each_;
    Index users_;
    Index antennas_;
    Index first_;
    bool is_given_;
    Complexes carriers_;  // (symbols, K)
    Scratch cells_;
    Target gram_;
    Target inverse_;
    Target own_;
    Target matched_;
};

}  // namespace blindmimo::HWY_NAMESPACE::lanes
HWY_AFTER_NAMESPACE();

#endif
