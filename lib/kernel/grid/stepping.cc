#include "kernel/grid/stepping.h"

#include <algorithm>
#include <cmath>
#include <optional>

#include "constants/stepping.h"
#include "kernel/grid/equalising.h"
#include "kernel/grid/whitening.h"
#include "kernel/simd/primitives.h"

namespace blindmimo::grid {
namespace {

using namespace constants::stepping;

// A window, one subcarrier after another.
struct Gathered {
    Matrix snapshots;  // (W S, M)
    Matrix carriers;   // (W K, S)
    Matrix sent;       // on the carriers
    Matrix doubt;
};

float within_a_cycle(double cycles) { return static_cast<float>(cycles - std::rint(cycles)); }

Matrix carriers_of(const Tracks& tracks, const Basis& basis) {
    Matrix along = Matrix::zeros(tracks.streams, basis.padded());
    Matrix across = Matrix::zeros(tracks.streams, basis.width());
    for (Index k = 0; k < tracks.streams; ++k) {
        for (Index s = 0; s < basis.symbols; ++s) along(k, s) = within_a_cycle(tracks.cycles(s, k));
        for (Index w = 0; w < basis.width(); ++w) {
            const double place = static_cast<double>(2 * w + 1 - basis.width()) / 2;
            across(k, w) = within_a_cycle(place * tracks.slope[k]);
        }
    }
    return windows::turned_blocks(apply(Curve::kPhasor, along), apply(Curve::kPhasor, across));
}

Gathered gather(const Grid& grid, const Tracks& tracks, const Basis& basis, Index first) {
    const Index rows = basis.width() * tracks.streams;
    Gathered own{Matrix::uninitialized(basis.width() * basis.symbols, grid.antennas),
                 carriers_of(tracks, basis), Matrix::zeros(rows, basis.padded()),
                 Matrix::zeros(rows, basis.padded())};
    for (Index w = 0; w < basis.width(); ++w) {
        for (Index s = 0; s < basis.symbols; ++s) {
            Complex* row = own.snapshots.row(w * basis.symbols + s);
            std::fill(std::copy_n(&grid.snapshots(s, first + w), grid.antennas, row),
                      row + own.snapshots.stride(), Complex{});
        }
        for (Index k = 0; k < tracks.streams; ++k) {
            Complex* sent = own.sent.row(w * tracks.streams + k);
            Complex* doubt = own.doubt.row(w * tracks.streams + k);
            for (Index s = 0; s < basis.symbols; ++s) {
                sent[s] = tracks.mean(s, first + w, k);
                doubt[s] = tracks.doubt(s, first + w, k);
            }
        }
    }
    own.sent = entry_product(own.sent, own.carriers);
    return own;
}

Noise measured_noise(const Gathered& own, const Sums& sums, const Basis& basis, const Fit& fit) {
    const Index streams = own.sent.rows() / basis.width();
    Matrix rest = residual(own.snapshots, sums, basis, fit);
    float freedom = -fit.taps;
    for (Index w = 0; w < basis.width(); ++w) {
        for (Index s = 0; s < basis.symbols; ++s) {
            Index k = 0;
            while (k < streams && own.sent(w * streams + k, s) == Complex{}) ++k;
            if (k < streams) {
                ++freedom;
            } else {
                std::fill_n(rest.row(w * basis.symbols + s), rest.cols(), Complex{});
            }
        }
    }
    const auto size = static_cast<float>(rest.rows() * rest.cols());
    return {rest, freedom, static_cast<float>(energy(own.snapshots)) / size + kTiny};
}

Vector<Cholesky> factors_of(const Vector<Matrix>& priors) {
    Vector<Cholesky> factors;
    factors.reserve(priors.size());
    for (const Matrix& prior : priors) factors.push_back(cholesky(prior));
    return factors;
}

// Calls visit(symbol, subcarrier, column of the equations) for the target's used elements.
template <class Visit>
void each_used(const Grid& grid, const Basis& basis, const Step& step, const Visit& visit) {
    for (Index n = step.low; n < step.high; ++n) {
        for (Index s = 0; s < basis.symbols; ++s) {
            if (grid.used(s, n)) visit(s, n, (n - step.low) * basis.padded() + s);
        }
    }
}

void decide_on(const Grid& grid, const Tracks& tracks, const Basis& basis, const Step& step,
               const Target& target, const Fit& fit, const Field<Complex>* symbols) {
    const Index count = target.count * basis.padded();
    float used = 0;
    each_used(grid, basis, step, [&](Index, Index, Index) { ++used; });
    if (used == 0) return;
    Matrix shares = Matrix::zeros(1, count);
    each_used(grid, basis, step, [&](Index, Index, Index t) { shares(0, t) = 1 / used; });
    windows::Estimates given{Matrix::zeros(tracks.streams, count),
                             Matrix::zeros(tracks.streams, count)};
    windows::Equations whole;
    const windows::Equations equations =
        normal_equations(target, basis, fit, symbols != nullptr ? &whole : nullptr);
    for (Index k = 0; k < tracks.streams; ++k) std::fill_n(given.variance.row(k), count, 1);
    const Matrix plain =
        symbols != nullptr ? windows::filtered(whole, given.mean, given.variance).mean : Matrix();
    for (Index k = 0; k < tracks.streams; ++k) {
        each_used(grid, basis, step, [&](Index s, Index n, Index t) {
            given.mean(k, t) = tracks.given_mean(s, n, k);
            given.variance(k, t) = tracks.given_doubt(s, n, k);
        });
    }
    const windows::Decisions found =
        windows::decide(equations, given, shares, tracks.excess, grid.points);
    for (Index k = 0; k < tracks.streams; ++k) {
        each_used(grid, basis, step, [&](Index s, Index n, Index t) {
            tracks.outputs(s, n, k) = found.outputs.mean(k, t);
            tracks.variance(s, n, k) = found.outputs.variance(k, t).real();
            tracks.mean(s, n, k) = found.sent.mean(k, t);
            tracks.doubt(s, n, k) = found.sent.variance(k, t).real();
            tracks.nats(s, n, k) = found.nats(k, t).real();
            tracks.misfit(s, n, k) = found.misfit(k, t).real();
            if (symbols != nullptr) (*symbols)(s, n, k) = plain(k, t);
        });
    }
}

Window window_of(Matrix coefficients, const Noise& noise, const Tracks& tracks, Index symbols) {
    Window window{std::move(coefficients),
                  noise.power,
                  noise.excess,
                  {},
                  Vector<double>(tracks.slope, tracks.slope + tracks.streams)};
    for (Index s = 0; s < symbols; ++s) {
        for (Index k = 0; k < tracks.streams; ++k) window.cycles.push_back(tracks.cycles(s, k));
    }
    return window;
}

void turn_carriers(const Tracks& tracks, const Basis& basis, const Fit& fit) {
    for (Index k = 0; k < tracks.streams; ++k) {
        const Slopes found = slopes(fit, k * basis.size(), basis);
        for (Index s = 0; s < basis.symbols; ++s) {
            const double place = static_cast<double>(2 * s + 1 - basis.symbols) / 2;
            tracks.cycles(s, k) += kSlopeGain * found.time * place;
        }
        tracks.slope[k] += kSlopeGain * found.frequency;
    }
}

}  // namespace

Vector<Window> run_steps(const Grid& grid, const Tracks& tracks, const Basis& basis,
                         Vector<Matrix>& priors, bool is_fresh, const Vector<Step>& steps,
                         const Field<Complex>* symbols) {
    Vector<Window> kept;
    std::optional<Noise> noise;
    for (const Step& step : steps) {
        const Gathered own = gather(grid, tracks, basis, step.first);
        const Sums sums = sums_of(own.snapshots, own.sent, own.doubt, basis);
        Vector<Cholesky> factors = factors_of(priors);
        Fit fit = fit_channel(sums, factors);
        if (!noise || step.measures_noise) noise = measured_noise(own, sums, basis, fit);
        if (std::exchange(is_fresh, false)) {
            fit.coefficients = noise->whiten(fit.coefficients);
            for (Index k = 0; k < tracks.streams; ++k) {
                priors[k] = scaled_prior(priors[k], fit, k * basis.size());
            }
            factors = factors_of(priors);
            fit = fit_channel(sums, factors);
        }
        Matrix coefficients = std::exchange(fit.coefficients, noise->whiten(fit.coefficients));
        if (step.is_kept) {
            kept.push_back(window_of(std::move(coefficients), *noise, tracks, basis.symbols));
        }
        for (Index k = 0; k < tracks.streams && step.learning > 0; ++k) {
            const Matrix learnt = learnt_prior(factors[k], fit, k * basis.size(), basis);
            priors[k] = blend(priors[k], 1 - step.learning, learnt, step.learning);
        }
        if (step.low == step.high) continue;
        const Index inside = step.low - step.first;
        const Index count = step.high - step.low;
        const Matrix white = noise->whiten(
            own.snapshots.view().some_rows(inside * basis.symbols, count * basis.symbols));
        decide_on(grid, tracks, basis, step, {inside, count, white, own.sent, own.carriers}, fit,
                  symbols);
        turn_carriers(tracks, basis, fit);
    }
    return kept;
}

}  // namespace blindmimo::grid
