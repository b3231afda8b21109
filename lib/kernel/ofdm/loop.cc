#include "kernel/ofdm/loop.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <vector>

#include "kernel/ofdm/kalman.h"
#include "kernel/simd/config.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/ofdm/loop.cc"
#include <hwy/foreach_target.h>

#include "kernel/ofdm/channel-inl.h"
#include "kernel/ofdm/elements-inl.h"
#include "kernel/ofdm/equaliser-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {
namespace lanes {
namespace {

Vector<Run> split(Index first, Index length, Index count) {
    Vector<Run> runs;
    for (Index n = 0; n < count; ++n) {
        const Index begin = n * length / count;
        const Index end = (n + 1) * length / count;
        runs.push_back({first + begin, end - begin, static_cast<float>(begin + end - length) / 2});
    }
    return runs;
}

class Turn {
public:
    explicit Turn(const ofdm::Slot& slot)
        : slot_(slot),
          band_(slot.band),
          users_(slot.users),
          row_(ofdm::Band::row_size(users_.antennas)),
          symbol_step_(band_.parts() * row_),
          whitened_(slot.noise.rank > 0 ? band_.grid_size(users_.antennas) : 0),
          grid_(slot.noise.rank > 0 ? whitened_.data() : slot.grid),
          channel_(slot),
          each_(slot),
          precision_(each_.padded),
          weights_(each_.padded),
          snrs_(users_.count),
          boldness_(users_.count),
          left_(kLongestBlock * row_),
          sums_(users_.count * row_),
          weighted_(users_.count * kLongestBlock * kCell) {
        if (slot.noise.rank == 0) return;
        std::copy_n(slot.grid, band_.grid_size(users_.antennas), whitened_.data());
        for (Index part = 0; part < band_.parts(); ++part) {
            channel_.whiten(whitened_.data() + part * row_, band_.symbols, symbol_step_, part);
        }
    }

    void run() {
        weigh_users();
        put_channel();
        const Vector<Run> blocks = split(0, band_.symbols, block_count());
        const bool may_smooth = blocks.size() > 1 && slot_.smoothing < kNever;
        std::vector<ofdm::Moment> moments;
        ofdm::Measurement measured{Complexes(users_.places() * users_.antennas),
                                   Reals(users_.count * users_.pieces)};
        float time = 0;
        float loss = 0;
        for (const Run& block : blocks) {
            const float middle = block.time + static_cast<float>(band_.symbols - 1) / 2;
            predict(users_, middle - time, boldness_);
            time = middle;
            const Vector<Run> runs = equalise(block, users_.channel, true);
            if (&block == &blocks.back()) put_seams(runs.back().time);
            measure(runs, measured);
            allow_for_surprise(users_, measured, block.length);
            if (may_smooth) moments.push_back(moment(time, measured));
            loss = 0;
            for (Index piece = 0; piece < users_.pieces; ++piece) loss += variance_in(piece);
            correct(users_, measured);
        }
        const Reals following = put_rise();
        for (Index k = 0; k < users_.count; ++k) put_levels(k);
        if (may_smooth &&
            loss > slot_.smoothing * mean_noise() * static_cast<float>(users_.pieces)) {
            hold_out(users_, moments);
            for (std::size_t n = 0; n < blocks.size(); ++n) {
                equalise(blocks[n], moments[n].predicted.data(), false);
            }
        }
        learn(users_, band_.symbols);
        predict(users_, static_cast<float>(band_.symbols) - time, boldness_);
        for (Index n = 0; n < band_.subcarriers(); ++n) slot_.noise.power[n] *= following[n];
        *slot_.out.noise = mean_noise();
        for (Index k = 0; k < users_.count; ++k) put_user(k);
    }

private:
    [[nodiscard]] float mean_noise() const {
        const float* power = slot_.noise.power;
        const Index size = band_.subcarriers();
        return std::accumulate(power, power + size, 0.0F) / static_cast<float>(size);
    }

    [[nodiscard]] float variance_in(Index piece) const {
        float total = 0;
        for (Index k = 0; k < users_.count; ++k) {
            const ofdm::Variances* own = users_.covariance + users_.first(k, piece);
            for (Index d = 0; d < users_.order_of(k, piece); ++d) total += own[d].value;
        }
        return total;
    }

    [[nodiscard]] ofdm::Moment moment(float time, const ofdm::Measurement& measured) const {
        const Index places = users_.places();
        return {time, Complexes(users_.channel, users_.channel + 2 * places * users_.antennas),
                Vector<ofdm::Variances>(users_.covariance, users_.covariance + places), measured};
    }

    void weigh_users() {
        Reals powers(users_.count);
        for (Index k = 0; k < users_.count; ++k) {
            users_.each_shape(k, [&](Index place, Index) { powers[k] += users_.power[place]; });
            powers[k] /= static_cast<float>(users_.pieces);
        }
        const float least =
            kLeastNoise * std::accumulate(powers.begin(), powers.end(), 0.0F) + kTiny;
        for (Index n = 0; n < band_.subcarriers(); ++n) {
            slot_.noise.power[n] = std::max(slot_.noise.power[n], least);
            precision_[n] = 1 / slot_.noise.power[n];
        }
        const auto antennas = static_cast<float>(users_.antennas);
        const float usual = std::accumulate(precision_.begin(), precision_.end(), 0.0F) /
                            static_cast<float>(band_.subcarriers());
        for (Index n = 0; n < band_.subcarriers(); ++n)
            weights_[n] = std::sqrt(precision_[n] * usual);
        for (Index k = 0; k < users_.count; ++k) {
            snrs_[k] =
                std::min(powers[k] * antennas * usual, 1 / (kFinestError * slot_.points_of(k).gap));
            boldness_[k] = std::sqrt(std::clamp(snrs_[k], 1.0F, antennas));
        }
    }

    // The largest of the users' SNRs times that power of their motion. A NaN counts as none.
    [[nodiscard]] double pace(int exponent) const {
        double most = kTiny;
        for (Index k = 0; k < users_.count; ++k) {
            most = std::max(most, snrs_[k] * std::pow(users_.motion[k], exponent));
        }
        return most;
    }

    [[nodiscard]] Index block_count() const {
        const auto symbols = static_cast<double>(band_.symbols);
        double length = std::min(std::pow(kCurvatureLoss / pace(2), 0.25),
                                 slot_.smoothing == kAlways ? symbols / 4 : symbols);
        for (Index piece = 0; piece < users_.pieces; ++piece) {
            double shapes = 0;
            for (Index k = 0; k < users_.count; ++k) {
                shapes += static_cast<double>(users_.order_of(k, piece));
            }
            length = std::max(length,
                              kElementsAShape * shapes / static_cast<double>(band_.width(piece)));
        }
        return static_cast<Index>(
            std::ceil(symbols / std::clamp<double>(length, 1, kLongestBlock)));
    }

    // Gives the runs of symbols in which the channel is taken to be constant.
    Vector<Run> equalise(const Run& block, const Complex* coefficients, bool follows) {
        const double longest = std::floor(std::sqrt(1 + 12 * kStepLoss / pace(1)));
        const auto count =
            static_cast<Index>(std::ceil(static_cast<double>(block.length) / longest));
        Vector<Run> runs = split(block.first, block.length, count);
        channel_.expand(coefficients, count > 1);
        Equaliser equaliser(slot_, each_, block, follows);
        for (Index piece = 0; piece < users_.pieces; ++piece) {
            for (Index part = band_.first_part(piece); part < band_.first_part(piece + 1); ++part) {
                for (Index n = part * kPart; n < (part + 1) * kPart; n += kWidth) {
                    for (Index k = 0; k < users_.count; ++k) {
                        equaliser.set_blur(k, n, follows ? channel_.variance(k, piece, n) : all(0));
                    }
                }
                for (const Run& run : runs) {
                    const float* rows = channel_.at(part, run.time);
                    for (Index lane = 0; lane < kPart; lane += kWidth) {
                        const Index n = part * kPart + lane;
                        equaliser.run(run, n, {rows + lane, row_, kCell}, seen(run, n),
                                      get(&precision_[n]));
                    }
                }
            }
        }
        for (Index symbol = block.first; symbol < block.first + block.length; ++symbol) {
            for (Index k = 0; k < users_.count; ++k) Decision(slot_, each_, k, symbol).run(follows);
        }
        if (slot_.residuals != nullptr) put_residuals(runs);
        return runs;
    }

    [[nodiscard]] Index place(const Run& run, Index n) const {
        return run.first * symbol_step_ + n / kPart * row_ + n % kPart;
    }
    // (symbols, antennas) of the subcarriers from `n` on.
    [[nodiscard]] Source seen(const Run& run, Index n) const {
        return {grid_ + place(run, n), symbol_step_, kCell};
    }

    void subtract(const Run& run, Index n, const Field<2>& sent, const float* rows, Target left) {
        const Source symbols{sent.at(0, run.first, n), sent.symbol_step(), sent.row_step()};
        products<Left::kPlain>(symbols, {rows + n % kPart, row_, kCell},
                               {run.length, users_.count, users_.antennas}, left);
        const Source grid = seen(run, n);
        for (Index s = 0; s < run.length; ++s) {
            for (Index m = 0; m < users_.antennas; ++m) {
                write(minus(read(grid.at(s, m)), read(left.at(s, m))), left.at(s, m));
            }
        }
    }

    void put_residuals(const Vector<Run>& runs) {
        float* second = slot_.residuals + band_.grid_size(users_.antennas);
        for (const Run& run : runs) {
            for (Index n = 0; n < each_.padded; n += kWidth) {
                const float* rows = channel_.at(n / kPart, run.time);
                subtract(run, n, each_.sent, rows,
                         {slot_.residuals + place(run, n), symbol_step_, kCell});
                subtract(run, n, each_.estimates, rows,
                         {second + place(run, n), symbol_step_, kCell});
            }
        }
    }

    // Adds one run to `sums_`, and to each user's energy and information in `totals`.
    void correlate(const Run& run, Index n, const float* rows, bool adds, float* totals) {
        const Index antennas = users_.antennas;
        const Index lane = n % kPart;
        const Target weighted{weighted_.data(), kLongestBlock * kCell, kCell};
        const Target sums{sums_.data() + lane, row_, kCell};
        subtract(run, n, each_.sent, rows, {left_.data(), row_, kCell});
        for (Index k = 0; k < users_.count; ++k) {
            Pack doubt = all(0);
            Pack information = all(0);
            for (Index s = 0; s < run.length; ++s) {
                const Index symbol = run.first + s;
                const Pack weight = get(&weights_[n]) / get(each_.hit.at(0, symbol, n));
                const Values sent = read(each_.sent.at(k, symbol, n));
                write(scaled(sent, weight), weighted.at(k, s));
                doubt = hn::MulAdd(get(each_.doubt.at(k, symbol, n)), weight, doubt);
                information = hn::MulAdd(norm(sent), weight, information);
                if (k == 0) add_to(totals + users_.count * kCell + lane, weight);
            }
            add_to(totals + k * kCell + lane, information + doubt);
            add_to(totals + k * kCell + kPart + lane, information);
            for (Index m = 0; m < antennas; ++m) {
                const Values hidden = scaled(read(rows + k * row_ + m * kCell + lane), doubt);
                write(minus(adds ? read(sums.at(k, m)) : every(0), hidden), sums.at(k, m));
            }
        }
        products<Left::kConjugate>({weighted.first, weighted.row_step, kCell},
                                   {left_.data(), row_, kCell},
                                   {users_.count, run.length, antennas}, sums, true);
    }

    // The sum of one user's decisions times another's conjugates, on the first subcarriers.
    [[nodiscard]] Complex overlap(Index one, Index other, Run block, Index width) {
        Values sums = every(0);
        for (Index symbol = block.first; symbol < block.first + block.length; ++symbol) {
            for (Index n = 0; n < width; n += kWidth) {
                sums = conj_mul_add(read(each_.sent.at(one, symbol, n)),
                                    read(each_.sent.at(other, symbol, n)), sums);
            }
        }
        return {sum(sums.real), sum(sums.imag)};
    }

    [[nodiscard]] Reals sharing(Run block) {
        const Index wanted = (kProbedElements + kPart * block.length - 1) / (kPart * block.length);
        const Index width = std::min(wanted, band_.parts()) * kPart;
        const auto count = static_cast<float>(std::min(width, band_.subcarriers()) * block.length);
        Reals energies(users_.count);
        Reals shares(users_.count, 1);
        for (Index k = 0; k < users_.count; ++k) {
            energies[k] = overlap(k, k, block, width).real();
            for (Index j = 0; j < k; ++j) {
                const float alike =
                    std::norm(overlap(k, j, block, width)) / (energies[k] * energies[j] + kTiny);
                if (alike * count > kSharedChance) {
                    shares[k] += std::sqrt(alike);
                    shares[j] += std::sqrt(alike);
                }
            }
        }
        return shares;
    }

    void measure(const Vector<Run>& runs, ofdm::Measurement& measured) {
        const Index count = users_.count;
        const Run block{runs[0].first, runs.back().first + runs.back().length - runs[0].first, 0};
        const auto length = static_cast<float>(block.length);
        const Reals shares = sharing(block);
        Reals totals((count + 1) * kCell);
        const auto total = [&](Index first) {
            return std::accumulate(&totals[first], &totals[first] + kPart, 0.0F);
        };
        for (Index piece = 0; piece < users_.pieces; ++piece) {
            Reals energy(count);
            Reals information(count, kTiny);
            Reals best(count);
            float weights = 0;
            for (Index part = band_.first_part(piece); part < band_.first_part(piece + 1); ++part) {
                std::fill(totals.begin(), totals.end(), 0.0F);
                for (const Run& run : runs) {
                    const float* rows = channel_.at(part, run.time);
                    for (Index n = part * kPart; n < (part + 1) * kPart; n += kWidth) {
                        correlate(run, n, rows, &run != runs.data(), totals.data());
                    }
                }
                for (Index k = 0; k < count; ++k) {
                    std::copy_n(sums_.data() + k * row_, users_.antennas * kCell,
                                channel_.values(part) + k * row_);
                    const float own = total(k * kCell);
                    const Index size = std::min(kPart, band_.subcarriers() - part * kPart);
                    energy[k] += own;
                    best[k] = std::max(best[k], own / static_cast<float>(size));
                    information[k] += total(k * kCell + kPart);
                }
                weights += total(count * kCell);
            }
            const auto width = static_cast<float>(band_.width(piece));
            const float blur = 1 + variance_in(piece) * weights / (length * width);
            for (Index k = 0; k < count; ++k) {
                const float scale = std::max(energy[k] / width, kEvenWeight * best[k]) + kTiny;
                measured.variance[k * users_.pieces + piece] = blur / information[k];
                channel_.project(k, piece, 1 / (scale * shares[k]),
                                 &measured.innovation[users_.first(k, piece) * users_.antennas]);
            }
        }
    }

    // Gives the factors by which the noise follows.
    Reals put_rise() {
        Reals rise(each_.padded);
        Reals following(each_.padded);
        const bool none_spare = users_.count == users_.antennas;
        for (Index n = 0; n < each_.padded; n += kWidth) {
            Pack seen = all(0);
            Pack usual = all(0);
            Pack samples = all(0);
            for (Index s = 0; s < band_.symbols; ++s) {
                const Pack hit = get(each_.hit.at(0, s, n));
                Pack own = get(each_.outside.at(0, s, n)) / hit;
                samples = samples + get(each_.freedom.at(0, s, n));
                for (Index k = 0; k < users_.count && none_spare; ++k) {
                    own = own + get(each_.misfit.at(k, s, n));
                    samples = samples + all(1);
                }
                seen = hn::MulAdd(own, hit, seen);
                usual = usual + own;
            }
            const Pack least = hn::IfThenElseZero(usual < samples * all(kFallen), all(kFalling));
            const Pack share = hn::Min(hn::Max(samples / all(kNoiseSamples), least), all(1));
            put(seen / samples, &rise[n]);
            put(hn::MulAdd(share, usual / samples - all(1), all(1)), &following[n]);
        }
        std::copy_n(rise.begin(), band_.subcarriers(), slot_.out.rise);
        return following;
    }

    void put_seams(float time) {
        const Index antennas = users_.antennas;
        for (Index k = 0; k < users_.count; ++k) slot_.out.seam[users_.rows[k]] = 0;
        Complexes near(3 * antennas);
        for (Index pair = users_.count; pair < users_.pieces * users_.count; ++pair) {
            const Index k = pair % users_.count;
            for (Index step = 0; step < 3; ++step) {
                const Index n = band_.edges[pair / users_.count] - 2 + step;
                const float* row = channel_.at(n / kPart, time) + k * row_ + n % kPart;
                for (Index m = 0; m < antennas; ++m) {
                    near[3 * m + step] = {row[m * kCell], row[m * kCell + kPart]};
                }
            }
            Complex within;
            Complex across;
            float energy = 0;
            for (Index m = 0; m < 3 * antennas; m += 3) {
                within += times(near[m + 1], std::conj(near[m]));
                across += times(near[m + 2], std::conj(near[m + 1]));
                energy += squared(near[m + 1]) + squared(near[m + 2]);
            }
            float& seam = slot_.out.seam[users_.rows[k]];
            if (2 * std::abs(across) > kAlike * energy) {
                seam = std::max(seam, std::abs(std::arg(times(across, std::conj(within)))));
            }
        }
    }

    // Without the carrier, which `put_user` adds.
    void put_channel() {
        const Index antennas = users_.antennas;
        const Index middle = band_.subcarriers() / 2;
        const auto& edges = band_.edges;
        const Index piece =
            std::upper_bound(edges.begin(), edges.end(), middle) - edges.begin() - 1;
        for (Index k = 0; k < users_.count; ++k) {
            Complex* to = slot_.out.channel + users_.rows[k] * antennas;
            std::fill_n(to, antennas, Complex{});
            for (Index d = 0; d < users_.order_of(k, piece); ++d) {
                const Complex shape =
                    users_.shapes[(k * users_.size + d) * band_.subcarriers() + middle];
                const Complex* value = users_.channel + 2 * (users_.first(k, piece) + d) * antennas;
                for (Index m = 0; m < antennas; ++m) to[m] += times(shape, value[m]);
            }
        }
    }

    void put_levels(Index k) {
        float* level = slot_.out.level + 2 * users_.rows[k] * band_.symbols;
        for (Index s = 0; s < band_.symbols; ++s, level += 2) {
            Pack levels = all(0);
            Pack weights = all(0);
            for (Index n = 0; n < each_.padded; n += kWidth) {
                const Pack predicted = get(each_.predicted.at(k, s, n));
                const Pack total = predicted + all(1);
                const Pack weight = get(&each_.used[n]) / (total * total);
                levels =
                    hn::MulAdd(norm(read(each_.outputs.at(k, s, n))) - predicted, weight, levels);
                weights = weights + weight;
            }
            level[1] = 1 / sum(weights);
            level[0] = sum(levels) * level[1];
        }
    }

    void put_user(Index k) {
        const ofdm::Outputs& out = slot_.out;
        const Index row = users_.rows[k];
        const Index size = band_.subcarriers();
        const Pack per_symbol = all(1 / static_cast<float>(band_.symbols));
        Complexes line(each_.padded);
        Reals errors(each_.padded);
        Reals misfits(each_.padded);
        for (Index s = 0; s < band_.symbols; ++s) {
            for (Index n = 0; n < each_.padded; n += kWidth) {
                write(read(each_.outputs.at(k, s, n)), &line[n]);
                add_to(&errors[n], get(each_.error.at(k, s, n)) * per_symbol);
                add_to(&misfits[n], get(each_.misfit.at(k, s, n)) * per_symbol);
            }
            std::copy_n(line.begin(), size, out.symbols + (row * band_.symbols + s) * size);
            std::copy_n(each_.variance.at(k, s, 0), size,
                        out.variance + (row * band_.symbols + s) * size);
        }
        std::copy_n(errors.begin(), size, out.error + row * size);
        std::copy_n(misfits.begin(), size, out.misfit + row * size);
        out.turning[row] = static_cast<float>(users_.carrier[k].rate);
        const Complex carrier(std::polar(1.0, each_.phases[k * band_.symbols]));
        for (Index m = row * users_.antennas; m < (row + 1) * users_.antennas; ++m) {
            out.channel[m] = times(out.channel[m], carrier);
        }
    }

    const ofdm::Slot& slot_;
    const ofdm::Band& band_;
    ofdm::Users users_;
    Index row_;
    Index symbol_step_;
    Scratch whitened_;
    const float* grid_;
    BlockChannel channel_;
    Elements each_;
    Reals precision_;  // of the noise, and zero beyond the band
    Reals weights_;    // of the subcarriers in an update
    Reals snrs_;
    Reals boldness_;
    Scratch left_;
    Scratch sums_;
    Scratch weighted_;
};

}  // namespace
}  // namespace lanes

void run_slot(const ofdm::Slot& slot) { lanes::Turn(slot).run(); }

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(run_slot);

void ofdm::run(const Slot& slot) { HWY_DYNAMIC_DISPATCH(run_slot)(slot); }

}  // namespace blindmimo
#endif
