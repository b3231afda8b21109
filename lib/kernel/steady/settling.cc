#include "kernel/steady/settling.h"

#include <algorithm>
#include <cmath>

#include "constants/decisions.h"
#include "constants/settling.h"
#include "kernel/carrier.h"
#include "kernel/linalg.h"
#include "kernel/quality.h"
#include "kernel/simd/primitives.h"

namespace blindmimo::steady {
namespace {

using namespace constants::settling;

Complexes as_complex(const Reals& values) { return {values.begin(), values.end()}; }

Reals mean_distances(const Matrix& a, const Matrix& b) {
    Reals sums = column_distances(a, b);
    for (float& each : sums) each /= static_cast<float>(a.rows());
    return sums;
}

Complexes first_turns(const Matrix& outputs, const Complexes& heard, const Reals& variance,
                      const Constellation& points) {
    Complexes turns = find_phase(outputs, points);
    const auto step = static_cast<float>(2 * kPi / points.symmetry);
    for (std::size_t k = 0; k < turns.size(); ++k) {
        if (heard[k] == Complex{}) continue;
        const float own = points.is_round() ? 0 : 2 * std::abs(heard[k]) / variance[k];
        const float weight = own / (own + static_cast<float>(outputs.rows()) / kQamPhase);
        const float whole = std::arg(times(heard[k], turns[k]));
        turns[k] =
            times(turns[k], std::polar(1.F, (1 - weight) * std::remainder(whole, step) - whole));
    }
    return turns;
}

Matrix constant_phases(const Complexes& turns, Index rows) {
    Matrix phase = Matrix::zeros(rows, static_cast<Index>(turns.size()));
    Matrix cycles = Matrix::zeros(1, phase.cols());
    for (Index k = 0; k < phase.cols(); ++k) {
        cycles(0, k) = std::arg(turns[k]) / static_cast<float>(2 * kPi);
    }
    subtract_row(phase, cycles);
    return phase;
}

}  // namespace

bool is_in_range(double energy) { return energy > kLeastEnergy && energy < kMostEnergy; }

Settled settle(const Matrix& outputs, const Complexes& heard, const Reals& expected,
               const Constellation& points, const std::function<void(Matrix&)>& smooth) {
    const Index users = outputs.cols();
    const auto count = static_cast<float>(outputs.rows());
    const Complexes ones(users, 1);
    const Complexes first = first_turns(outputs, heard, expected, points);
    Settled fit{scale_columns(outputs, first),
                {},
                constant_phases(first, outputs.rows()),
                Reals(users),
                expected,
                Reals(users, 1)};
    for (int step = 1;; ++step) {
        const SoftDecisions soft = soft_decisions(fit.symbols, points, fit.error);
        const Matrix products = entry_product(fit.symbols, soft.mean, Take::kConjugate);
        const Complexes sums = column_sums(products);
        Complexes to_cycles(users);
        Complexes per_gain(users);
        for (Index k = 0; k < users; ++k) {
            const float power = soft.power[k] + kTiny;
            to_cycles[k] = {0, -1 / (static_cast<float>(2 * kPi) * power)};
            fit.gain[k] = std::max(kMinGain, fit.gain[k] * sums[k].real() / (count * power));
            per_gain[k] = 1 / fit.gain[k];
        }
        fit.phase = combine_columns(fit.phase, ones, products, to_cycles);
        smooth(fit.phase);
        const Matrix turns = apply(Curve::kPhasor, fit.phase);
        Matrix symbols = entry_product(scale_columns(outputs, per_gain), turns, Take::kConjugate);
        const Reals moved = mean_distances(symbols, fit.symbols);
        fit.error = mean_distances(symbols, soft.mean);
        fit.symbols = std::move(symbols);
        bool done = true;
        for (Index k = 0; k < users; ++k) {
            fit.error[k] += soft.doubt[k] + SoftDecisions::kMinVariance;
            fit.doubt[k] = soft.doubt[k] * fit.gain[k] * fit.gain[k];
            const bool sure = fit.error[k] < constants::decisions::kSure * points.gap;
            done = done && moved[k] < (sure ? 1 : kSettled) * fit.error[k];
        }
        if (done || step == kMaxSteps) {
            fit.sent = scale_columns(entry_product(soft.mean, turns), as_complex(fit.gain));
            fit.error = honest_variance(fit.symbols, std::move(fit.error), expected, points, 0);
            return fit;
        }
    }
}

}  // namespace blindmimo::steady
