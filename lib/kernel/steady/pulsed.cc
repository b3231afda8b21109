#include "kernel/steady/pulsed.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "constants/pulsed.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"

namespace blindmimo::steady {
namespace {

using namespace constants::pulsed;
constexpr auto kCycle = static_cast<float>(2 * kPi);

bool has_crosstalk(const Matrix& change, const Reals& error, Index symbols) {
    const Reals energies = column_energies(change);
    const float share = kLeastCrosstalk + kChanceCrosstalk * static_cast<float>(change.cols() - 1) /
                                              static_cast<float>(symbols);
    for (Index k = 0; k < change.cols(); ++k) {
        if (energies[k] - squared(change(k, k)) > share * error[k]) return true;
    }
    return false;
}

Complexes heard_in(const Matrix& outputs, const Matrix& headers, const Indices& offsets) {
    Complexes heard(outputs.cols());
    for (Index k = 0; k < outputs.cols(); ++k) {
        for (Index t = 0; t < headers.rows(); ++t) {
            heard[k] += times(outputs(offsets[k] + t, k), std::conj(headers(t, k)));
        }
    }
    return heard;
}

}  // namespace

// Places count snapshots from `first`.
struct PulsedPass::Window {
    std::int64_t first;
    Index length;  // in symbols
    Index width;   // of the matched filters
    Index size;
    Indices offsets;
    Reals places;
    Reals slips;
    Vector<double> cfo;
    Vector<double> cycles;  // of each carrier at `first`
};

struct PulsedPass::Filtered {
    Matrix outputs;
    Matrix slopes;
};

// The users' waveforms against the snapshots without their DC.
struct PulsedPass::Fitted {
    Matrix gram;
    Matrix matched;
    Matrix channel;
    Matrix waves;     // at the first snapshot of each symbol
    Complexes sums;   // of the waveforms
    Complexes total;  // of the snapshots, with their DC
};

PulsedPass::PulsedPass(const PulsedSizes& sizes, const Constellation& points, Reals shape)
    : sizes_(sizes), points_(points), shape_(std::move(shape)) {}

// Clocks that drift apart lead through many lengths, so only a few are kept.
std::shared_ptr<const Smoother> PulsedPass::smoother(Index length) const {
    constexpr std::size_t kMostKept = 4;
    const std::lock_guard<std::mutex> lock(mutex_);
    if (smoothers_.count(length) == 0) {
        if (smoothers_.size() >= kMostKept) smoothers_.clear();
        smoothers_.emplace(length, std::make_shared<const Smoother>(length));
    }
    return smoothers_[length];
}

float PulsedPass::pulse(float snapshots) const {
    const float place = snapshots * (kPulseSteps / static_cast<float>(sizes_.sps)) +
                        static_cast<float>(sizes_.guard * kPulseSteps);
    if (!(place >= 0 && place < static_cast<float>(shape_.size() - 1))) return 0;
    const auto below = static_cast<int>(place);
    const float part = place - static_cast<float>(below);
    return shape_[below] + part * (shape_[below + 1] - shape_[below]);
}

PulsedPass::Window PulsedPass::window_of(const double* starts, const Prediction& known) const {
    const Index users = known.users();
    const auto sps = static_cast<double>(sizes_.sps);
    const double earliest = *std::min_element(starts, starts + users);
    Window window{0, 0, 0, 0, Indices(users), Reals(users), Reals(users), known.cfo, known.cfo};
    for (Index k = 0; k < users; ++k) {
        window.offsets[k] = static_cast<Index>((starts[k] - earliest) / sps);
        window.length = std::max(window.length, sizes_.frame_len + window.offsets[k]);
    }
    Vector<double> places(users);
    for (Index k = 0; k < users; ++k) {
        const double slip =
            sizes_.sps > 1 ? known.periods[k] / static_cast<double>(sizes_.frame_len) - sps : 0;
        const auto offset = static_cast<double>(window.offsets[k]);
        window.slips[k] = static_cast<float>(slip / sps);
        places[k] =
            starts[k] - offset * sps + (static_cast<double>(window.length - 1) / 2 - offset) * slip;
    }
    const auto [least, most] = std::minmax_element(places.begin(), places.end());
    const Index reach = sizes_.guard * sizes_.sps;
    window.first = static_cast<std::int64_t>(std::floor(*least)) - reach;
    const auto first = static_cast<double>(window.first);
    window.width = static_cast<Index>(*most - first) + reach + (sizes_.sps > 1 ? 2 : 1);
    window.size = (window.length - 1) * sizes_.sps + window.width;
    for (Index k = 0; k < users; ++k) {
        window.places[k] = static_cast<float>(places[k] - first);
        window.cycles[k] = known.cfo[k] * (first - starts[k]);
    }
    return window;
}

PulsedPass::Filtered PulsedPass::filtered(const Matrix& signals, const Window& window) const {
    Matrix turned = turn_columns(signals, window.cycles, window.cfo, Take::kConjugate);
    if (sizes_.sps == 1) return {std::move(turned), {}};
    const Index users = signals.cols();
    const auto sps = static_cast<float>(sizes_.sps);
    const float nudge = sps / kPulseSteps;
    Matrix taps = Matrix::zeros(window.width, users);
    Matrix slope_taps = Matrix::zeros(window.width, users);
    for (Index i = 0; i < window.width; ++i) {
        for (Index k = 0; k < users; ++k) {
            const float lag = static_cast<float>(i) - window.places[k];
            const float tap = pulse(lag) / sps;
            const float slope = (pulse(lag - nudge) - pulse(lag + nudge)) / (2 * nudge);
            taps(i, k) = {tap, tap};
            slope_taps(i, k) = {slope, slope};
        }
    }
    Filtered found{filter_columns(turned, taps, sizes_.sps),
                   filter_columns(turned, slope_taps, sizes_.sps)};
    for (Index t = 0; t < window.length; ++t) {
        const float time = static_cast<float>(2 * t - window.length + 1) / 2;
        for (Index k = 0; k < users; ++k) {
            found.outputs(t, k) += found.slopes(t, k) * (window.slips[k] * time);
        }
    }
    return found;
}

// The snapshots that lie `phase` after each inner symbol's first, on their carriers.
Matrix PulsedPass::waves(const Settled& fit, const Window& window, Index phase) const {
    const Index users = fit.sent.cols();
    const Index sps = sizes_.sps;
    const Index guard = sizes_.guard;
    const Index count = window.length - 2 * sizes_.edge;
    Vector<double> cycles = window.cycles;
    Vector<double> steps = window.cfo;
    for (Index k = 0; k < users; ++k) {
        cycles[k] += window.cfo[k] * static_cast<double>((guard + sizes_.edge) * sps + phase);
        steps[k] *= static_cast<double>(sps);
    }
    if (sps == 1) return turn_columns(fit.sent, cycles, steps);
    Matrix taps = Matrix::zeros(2 * guard + 2, users);
    for (Index k = 0; k < users; ++k) {
        const float place = window.places[k] + fit.late[k] * static_cast<float>(sps);
        for (Index i = 0; i < taps.rows(); ++i) {
            const float tap = pulse(static_cast<float>((2 * guard + 1 - i) * sps + phase) - place);
            taps(i, k) = {tap, tap};
        }
    }
    Matrix padded = Matrix::zeros(count + taps.rows() - 1, users);
    const Index before = guard + 1 - sizes_.edge;
    std::copy_n(fit.sent.row(0), window.length * padded.stride(), padded.row(before));
    return turn_columns(filter_columns(padded, taps, 1), cycles, steps);
}

PulsedPass::Fitted PulsedPass::fitted(const View& snapshots, const Settled& fit,
                                      const Window& window, const Complexes& dc) const {
    const Index users = fit.sent.cols();
    const Index antennas = snapshots.cols;
    const Index count = window.length - 2 * sizes_.edge;
    Fitted all{
        Matrix::zeros(users, users), Matrix::zeros(antennas, users), {}, {}, Complexes(users),
        Complexes(antennas)};
    for (Index phase = sizes_.sps - 1; phase >= 0; --phase) {
        all.waves = waves(fit, window, phase);
        const View some = snapshots.some_rows(phase, count, sizes_.sps);
        all.gram =
            blend(all.gram, 1, multiply(all.waves.transpose(), all.waves, Take::kConjugate), 1);
        all.matched =
            blend(all.matched, 1, multiply(some.transpose(), all.waves, Take::kConjugate), 1);
        if (!sizes_.has_dc) continue;
        const Complexes sums = column_sums(all.waves);
        for (Index k = 0; k < users; ++k) all.sums[k] += sums[k];
    }
    if (sizes_.has_dc) all.total = row_sum(snapshots);
    for (Index k = 0; k < users; ++k) {
        all.gram(k, k) += fit.doubt[k] * static_cast<float>(snapshots.rows);
        for (Index m = 0; sizes_.has_dc && m < antennas; ++m) {
            all.matched(m, k) -= times(dc[m], std::conj(all.sums[k]));
        }
    }
    all.channel = multiply(all.matched, ridge_inverse(all.gram.copy(), kRidge));
    return all;
}

// Each user's own frame of the window.
void PulsedPass::store(const Window& window, const Settled& fit, const Reals& slopes,
                       const Measured& found) const {
    const Index users = fit.symbols.cols();
    const Index frame_len = sizes_.frame_len;
    const Index stride = fit.symbols.stride();
    Indices places(users);
    for (Index k = 0; k < users; ++k) places[k] = window.offsets[k] * stride + k;
    for (Index t = 0; t < frame_len; ++t) {
        const Complex* from = fit.symbols.row(t);
        Complex* to = found.symbols + t * users;
        for (Index k = 0; k < users; ++k) std::memcpy(to + k, from + places[k], sizeof(Complex));
    }
    for (Index k = 0; k < users; ++k) {
        const Index offset = window.offsets[k];
        const float slope = kCycle * slopes[k];
        found.error[k] = fit.error[k];
        found.late[k] = fit.late[k] * static_cast<float>(sizes_.sps);
        found.opening[k] = kCycle * fit.phase(offset, k).real();
        found.closing[k] = kCycle * fit.phase(offset + frame_len - 1, k).real() + slope;
        found.turned[k] = slope * static_cast<float>(frame_len);
    }
}

// The sums that the channel is learnt from, and what the users leave.
void PulsedPass::store(const View& inner, const Fitted& all, const Complexes& dc,
                       const Measured& found) const {
    const Index users = all.gram.cols();
    const auto rows = static_cast<float>(inner.rows);
    copy_rows(all.gram, users, found.gram);
    copy_rows(all.matched, users, found.matched);
    const Matrix mixing =
        sizes_.has_dc || sizes_.probes > 0 ? Matrix(all.channel.transpose()) : Matrix();
    double inside = energy(inner);
    if (sizes_.has_dc) {
        const Matrix carried = multiply(as_row(all.sums), mixing);
        for (Index m = 0; m < inner.cols; ++m) {
            found.dc[m] = (all.total[m] - carried(0, m)) / rows;
            inside += rows * squared(dc[m]) - 2 * times(all.total[m], std::conj(dc[m])).real();
        }
    }
    double left = inside;
    for (const Complex dot : column_dots(all.channel, all.matched)) left -= dot.real();
    *found.residual = static_cast<float>(std::max(left, kRounding * inside) / rows /
                                         static_cast<double>(inner.cols));
    if (sizes_.probes == 0) return;
    const Index every = all.waves.rows() / sizes_.probes;
    const Matrix sent = multiply(all.waves.view().some_rows(0, sizes_.probes, every), mixing);
    Complex* probe = found.probes;
    for (Index i = 0; i < sizes_.probes; ++i) {
        for (Index m = 0; m < inner.cols; ++m) {
            *probe++ = inner(i * every * sizes_.sps, m) - dc[m] - sent(i, m);
        }
    }
}

void PulsedPass::measure(const Stretch& stretch, const double* starts, bool fits,
                         const Prediction& known, const Measured& found) const {
    const Window window = window_of(starts, known);
    if (!stretch.holds(window.first, window.size)) return;
    const View whole = stretch.rows(window.first, window.size);
    const Index count = window.length - 2 * sizes_.edge;
    const View inner =
        whole.some_rows((sizes_.guard + sizes_.edge) * sizes_.sps, count * sizes_.sps);
    const Matrix& beams = known.beams.front();
    Matrix signals = multiply(whole, beams);
    if (sizes_.has_dc) subtract_row(signals, multiply(as_row(known.dc), beams));
    const Reals energies = column_energies(signals);
    if (!is_in_range(std::accumulate(energies.begin(), energies.end(), 0.0)) ||
        !is_in_range(energy(known.mixing))) {
        return;
    }

    const auto phases = smoother(window.length);
    const auto smooth = [&](Matrix& readings) { phases->smooth(readings); };
    Filtered beamed;
    Settled fit;
    Fitted all;
    for (const bool again : {false, true}) {
        *found.mixed = again ? 1 : 0;
        beamed = filtered(signals, window);
        fit = settle(beamed.outputs, heard_in(beamed.outputs, known.headers, window.offsets),
                     beamed.slopes, known.variance, points_, smooth);
        fits = fits || !std::equal(fit.error.begin(), fit.error.end(), known.alarm.begin(),
                                   std::less_equal<>());
        if (!fits) break;
        all = fitted(inner, fit, window, known.dc);
        const Matrix predicted = multiply(known.mixing, beams);
        const Matrix seen = multiply(all.channel.transpose(), beams);
        if (again || !has_crosstalk(blend(seen, 1, predicted, -1), fit.error, count)) break;
        const Matrix inverse = ridge_inverse(multiply(seen.adjoint(), seen), kRidge);
        signals = multiply(signals, multiply(inverse, multiply(seen.adjoint(), predicted)));
    }

    store(window, fit, phases->slopes(fit.phase), found);
    const Reals powers = column_energies(beamed.outputs);
    Complexes opening(known.users());
    for (Index k = 0; k < known.users(); ++k) {
        found.power[k] = powers[k] / static_cast<float>(window.length);
        opening[k] = std::polar(fit.gain[k], found.opening[k]);
    }
    copy_rows(scale_columns(fits ? all.channel : known.middle, opening), known.users(),
              found.channel);
    if (fits) store(inner, all, known.dc, found);
}

}  // namespace blindmimo::steady
