#include "kernel/front_end/equaliser.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "constants/decisions.h"
#include "constants/equaliser.h"
#include "kernel/front_end/algebra.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

using namespace constants::equaliser;

struct Decided {
    Complexes sent;
    float doubt;
};

Decided decide(const Complexes& symbols, const Constellation& points, float variance) {
    const SoftDecisions soft =
        soft_decisions(Matrix(as_row(symbols).transpose()), points, Reals{variance});
    return {row_of(Matrix(soft.mean.transpose()), 0), soft.doubt[0]};
}

float mean_power(const Complexes& values) {
    return static_cast<float>(energy(as_row(values)) / static_cast<double>(values.size()));
}

float mean_distance(Complexes a, const Complexes& b) {
    for (std::size_t t = 0; t < a.size(); ++t) a[t] -= b[t];
    return mean_power(a);
}

// exp(j · (2π · cfo · t + phase)).
Complexes carrier(float cfo, const Reals& phase) {
    Reals cycles(phase.size());
    for (int t = 0; t < static_cast<int>(phase.size()); ++t) {
        const double whole = static_cast<double>(cfo) * t;
        cycles[t] = static_cast<float>(whole - static_cast<int>(whole) + phase[t] * (0.5 / kPi));
    }
    return phasors(cycles);
}

}  // namespace

Span::Span(const Matrix& streams) : inputs_(Matrix::zeros(streams.rows() + 1, streams.cols())) {
    std::copy_n(streams.row(0), streams.rows() * streams.stride(), inputs_.row(0));
    std::fill_n(inputs_.row(streams.rows()), streams.cols(), Complex{1});
    back_ = Matrix(inputs_.adjoint());
    inverse_ = ridge_inverse(multiply(inputs_, back_), kRidge);
}

Complexes Span::nearest(const Complexes& target) const {
    return row_of(multiply(multiply(multiply(as_row(target), back_), inverse_), inputs_), 0);
}

Equalised equalise(const Span& span, Complexes symbols, float cfo, const Constellation& points,
                   const PhaseSmoother& smoother) {
    const std::size_t frame_len = symbols.size();
    const auto count = static_cast<float>(frame_len);
    Decided decided{decide(symbols, points, SoftDecisions::kMinVariance).sent, 0};
    float variance = std::max(mean_distance(symbols, decided.sent), kMinVariance);
    const bool sure = variance < constants::decisions::kSure * points.gap;
    SmoothPhase drift{Reals(frame_len)};
    Complexes target;
    for (int step = 0; step < kMaxSteps; ++step) {
        if (!sure) decided = decide(symbols, points, variance);
        const Complexes& sent = decided.sent;
        const float power = mean_power(sent) + decided.doubt + kTiny;
        for (std::size_t t = 0; t < frame_len; ++t) {
            drift.phase[t] += times(symbols[t], std::conj(sent[t])).imag() / power;
        }
        drift = smoother.smooth(drift.phase);
        const Complexes turn = carrier(cfo, drift.phase);
        target = product(sent, turn);
        Complexes fitted = span.nearest(target);
        const float gain = std::max(dot(target, fitted).real() / (count * power), kMinGain);
        for (std::size_t t = 0; t < frame_len; ++t) {
            fitted[t] = times(fitted[t], std::conj(turn[t])) * (1 / gain);
        }
        const float moved = mean_distance(std::move(symbols), fitted);
        symbols = std::move(fitted);
        variance = std::max(mean_distance(symbols, sent) + decided.doubt, kMinVariance);
        if (moved < (sure ? 1 : kSettled) * variance) break;
    }
    const Complex mean = std::accumulate(target.begin(), target.end(), Complex{}) / count;
    return {std::move(symbols), variance, cfo + drift.slope * static_cast<float>(0.5 / kPi),
            drift.offset, mean};
}

}  // namespace blindmimo
