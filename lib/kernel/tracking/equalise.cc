#include "kernel/tracking/equalise.h"

#include <algorithm>
#include <cmath>

#include "constants/equalise.h"
#include "kernel/linalg.h"

namespace blindmimo::tracking {
namespace {

using namespace constants::equalise;

// The channels at one of the two times, and N⁻¹ Hᴴ times the samples a symbol.
struct Knot {
    float time;
    Matrix channels;
    Matrix matched;
};

struct Filters {
    Matrix weights;
    Reals variance;
};

Filters beams(const Knot& knot, const Reals& roots) {
    const Index count = knot.channels.rows();
    Matrix gram = multiply(knot.channels, knot.matched);
    for (Index j = 0; j < count; ++j) {
        for (Index k = 0; k < count; ++k) gram(j, k) *= roots[j] * roots[k];
        gram(j, j) += 1;
    }
    Matrix inverse = positive_inverse(gram);
    Reals variance(count);
    for (Index k = 0; k < count; ++k) {
        const float error = std::clamp(inverse(k, k).real(), kLeastError, kMostError);
        variance[k] = roots[k] * roots[k] * error / (1 - error);
        for (Index j = 0; j < count; ++j) inverse(j, k) *= roots[j] * roots[k] / (1 - error);
    }
    return {multiply(knot.matched, inverse), variance};
}

// exp(−2πj f t), with the times in the rows and the frequencies in the columns. It is symmetric but
// for the times' origin.
const Matrix& fourier(const DelayBasis& basis) {
    thread_local Matrix kept;
    const Index size = basis.taps();
    if (kept.rows() == size) return kept;
    kept = Matrix::zeros(size, size);
    for (Index t = 0; t < size; ++t) {
        for (Index f = 0; f < size; ++f) {
            const auto turns = static_cast<double>((t - size / 2) * f % size);
            kept(t, f) = Complex(std::polar(1.0, -2 * kPi * turns / static_cast<double>(size)));
        }
    }
    return kept;
}

// (terms, frequencies), times the root of the user's prior.
Matrix spectra(const Model& model, float time, const Reals& roots) {
    const DelayBasis& basis = *model.block.basis;
    const Index size = basis.taps();
    Matrix taps = Matrix::zeros(model.size(), size);
    Reals shape(size);
    for (Index term = 0; term < model.size(); ++term) {
        const Index user = model.terms[term].user;
        basis.at(model.late(user, time), model.terms[term].shape, shape.data());
        const double rate = model.users[user].carrier.rate;
        const Complex step(std::polar(1.0, rate / static_cast<double>(basis.rate)));
        Complex turn(std::polar(double{roots[user]} / static_cast<double>(basis.rate),
                                -rate * static_cast<double>(basis.reach)));
        for (Index t = 0; t < size; ++t, turn = times(turn, step)) taps(term, t) = turn * shape[t];
    }
    return multiply(taps, fourier(basis));
}

// Each frequency's small matrices lie in one column. The weights are (times · M, K).
Filters space_time(const Model& model, const Knot& knot, const Reals& roots) {
    const Index size = model.block.basis->taps();
    const Index users = model.count();
    const Index antennas = knot.channels.cols();
    const Matrix shapes = spectra(model, knot.time, roots);
    Matrix channels = Matrix::zeros(users * antennas, size);    // √V H
    Matrix conjugates = Matrix::zeros(users * antennas, size);  // of N⁻¹ Hᴴ √V, by user
    Matrix matched = Matrix::zeros(antennas * users, size);     // and by antenna
    for (Index first = 0, stop = 0; first < model.size(); first = stop) {
        const Index user = model.terms[first].user;
        while (stop < model.size() && model.terms[stop].user == user) ++stop;
        const Matrix own = multiply(knot.channels.transpose().some_columns(first, stop - first),
                                    shapes, Take::kPlain, first);
        const Matrix other =
            multiply(knot.matched.view().conjugate().some_columns(first, stop - first), shapes,
                     Take::kPlain, first);
        for (Index m = 0; m < antennas; ++m) {
            std::copy_n(own.row(m), size, channels.row(user * antennas + m));
            std::copy_n(other.row(m), size, conjugates.row(user * antennas + m));
            std::copy_n(other.row(m), size, matched.row(m * users + user));
        }
    }
    // Entry (k, j) is that of B⁻¹ at (j, k).
    Matrix inverse =
        stacked_inverses(stacked_products(conjugates, channels, antennas, Take::kConjugate), users);
    Reals variance(users);
    Reals errors(size);
    Reals shrunk(size);
    for (Index k = 0; k < users; ++k) {
        const float prior = roots[k] * roots[k];
        for (Index f = 0; f < size; ++f) {
            errors[f] = std::clamp(inverse(k * users + k, f).real(), kLeastError, 1.0F);
        }
        float bias = 0;
        float left = 0;
        for (Index f = 0; f < size; ++f) {
            const float other = errors[(f + size / 2) % size];
            const float folded = (1 - errors[f]) / errors[f] + (1 - other) / other;
            shrunk[f] = 1 / (1 + folded);
            bias += folded * shrunk[f] / prior;
            left += shrunk[f];
        }
        bias = std::max(bias, (1 - kMostError) * static_cast<float>(size));
        variance[k] = left / bias;
        for (Index j = 0; j < users; ++j) {
            Complex* row = inverse.row(k * users + j);
            for (Index f = 0; f < size; ++f) row[f] *= shrunk[f] / (roots[k] * errors[f] * bias);
        }
    }
    const Matrix filters = stacked_products(matched, inverse, users, Take::kConjugate);
    const Matrix taps = multiply(fourier(*model.block.basis), Matrix(filters.transpose()));
    Matrix weights = Matrix::zeros(size * antennas, users);
    for (Index t = 0; t < size; ++t) {
        for (Index m = 0; m < antennas; ++m) {
            std::copy_n(taps.row(t) + m * users, users, weights.row(t * antennas + m));
        }
    }
    return {std::move(weights), variance};
}

// signals · (middle + time · change). Narrow filters share one pass over the signals.
Matrix through(const View& signals, const Matrix& middle, const Matrix& change, Times times) {
    const Index count = middle.cols();
    if (2 * count > middle.stride() || signals.cols < 2 * middle.stride()) {
        return glide(multiply(signals, middle), multiply(signals, change), times);
    }
    Matrix both = Matrix::zeros(middle.rows(), 2 * count);
    for (Index row = 0; row < both.rows(); ++row) {
        std::copy_n(middle.row(row), count, both.row(row));
        std::copy_n(change.row(row), count, both.row(row) + count);
    }
    const Matrix outputs = multiply(signals, both);
    return glide(Matrix(outputs.view().some_columns(0, count)),
                 Matrix(outputs.view().some_columns(count, count)), times);
}

// Whether flat channels with those energies over the noise move too little in that time to matter.
bool is_still(const Model& model, const Reals& energies, float time) {
    for (Index user = 0; user < model.count(); ++user) {
        const double moves = energy(model.rates.view().some_rows(user, 1)) * time * time;
        const double size = energy(model.values.view().some_rows(user, 1));
        if (!(moves * std::max(energies[user], 1.0F) <= kStill * size)) return false;
    }
    return true;
}

}  // namespace

Equalised equalise(const Model& model, const Matrix& samples, const Precision& precision,
                   Reals prior) {
    const Block& block = model.block;
    const Index rate = block.basis->rate;
    const Index users = model.count();
    const float apart = kKnot * static_cast<float>(block.length());
    const auto knot_at = [&](float time) {
        Matrix channels = blend(model.values, 1, model.rates, time);
        Matrix matched = scaled(precision.matched(channels), static_cast<float>(rate));
        return Knot{time, std::move(channels), std::move(matched)};
    };
    const Knot first = knot_at(-apart);
    Reals energy(users);
    const Complexes own = diagonal_of(first.channels, first.matched);
    for (Index term = 0; term < model.size(); ++term)
        energy[model.terms[term].user] += own[term].real();
    Reals roots(users);
    for (Index k = 0; k < users; ++k) {
        prior[k] += kLeastPrior + kLeastSeen / std::max(energy[k], kLeastSeen);
        roots[k] = std::sqrt(std::min(prior[k], 1.0F));
    }

    const auto design = [&](const Knot& knot) {
        return model.is_flat() ? beams(knot, roots) : space_time(model, knot, roots);
    };
    auto [middle, variance] = design(first);
    Matrix change;
    const bool still = model.is_flat() && is_still(model, energy, 2 * apart);
    if (!still) {
        const Filters late = design(knot_at(apart));
        for (Index k = 0; k < users; ++k) variance[k] = (variance[k] + late.variance[k]) / 2;
        change = blend(middle, -0.5F / apart, late.weights, 0.5F / apart);
        middle = blend(middle, 0.5F, late.weights, 0.5F);
    }
    Terms firsts;
    for (Index k = 0; k < users; ++k) firsts.push_back({k, 0, {}});

    if (!model.is_flat()) {
        Complexes packed(samples.rows() * samples.cols());
        for (Index row = 0; row < samples.rows(); ++row) {
            std::copy_n(samples.row(row), samples.cols(), &packed[row * samples.cols()]);
        }
        const View around{packed.data(), block.columns(), middle.rows(), rate * samples.cols(), 1};
        const Matrix outputs = through(around, middle, change, block.column_times());
        return {
            Matrix(
                model.carried(outputs, firsts, block.column_times(), Take::kConjugate).transpose()),
            variance};
    }
    const Matrix beamed =
        still ? multiply(samples, middle) : through(samples, middle, change, block.row_times());
    const Matrix signals = model.carried(beamed, firsts, block.row_times(), Take::kConjugate);
    if (block.basis->reach == 0) return {Matrix(signals.transpose()), variance};
    Matrix outputs = Matrix::uninitialized(block.columns(), users);
    filter_columns(signals,
                   model.gliding(firsts, 0, 1, block.basis->taps(), 1 / static_cast<float>(rate)),
                   rate, block.column_times(), outputs);
    return {Matrix(outputs.transpose()), variance};
}

}  // namespace blindmimo::tracking
