#include "kernel/tracking/update.h"

#include <algorithm>
#include <array>
#include <cmath>

#include "constants/update.h"
#include "kernel/linalg.h"

namespace blindmimo::tracking {
namespace {

using namespace constants::update;

// Adds each term's parts to the (2 J, 2 J) matrix.
void add_paired(Matrix& matrix, Index term, const Covariance& parts) {
    const Index other = term + matrix.rows() / 2;
    matrix(term, term) += static_cast<float>(parts.value);
    matrix(term, other) += static_cast<float>(parts.both);
    matrix(other, term) += static_cast<float>(parts.both);
    matrix(other, other) += static_cast<float>(parts.rate);
}

// Σ variances · (1, t, t²) over the core's samples.
Covariance moments(const Decided& decided, const Block& block) {
    const float* variances = decided.variances.data() + block.basis->reach;
    const float middle = static_cast<float>(block.length() - 1) / 2;
    float value = 0;
    float both = 0;
    float rate = 0;
#pragma omp simd reduction(+ : value, both, rate)
    for (int t = 0; t < static_cast<int>(block.length()); ++t) {
        const float time = static_cast<float>(t) - middle;
        value += variances[t];
        both += variances[t] * time;
        rate += variances[t] * time * time;
    }
    const auto samples = static_cast<double>(block.basis->rate);
    return {samples * value, samples * both, samples * rate};
}

// The innovation test. It widens the model's covariances, and fills `spreads` and `surprise`.
void widen(Fit& found, const Matrix& gram, const Reals& innovations, const Reals& moving) {
    Model& model = found.model;
    const Index size = model.size();
    struct Sums {
        std::array<float, 2> excess;
        std::array<float, 2> moved;
        float squares;
        float energy;
    };
    Vector<Sums> users(model.count(), Sums{});
    Reals priors(2 * size);
    for (Index term = 0; term < size; ++term) {
        priors[term] = static_cast<float>(model.terms[term].covariance.value);
        priors[term + size] = static_cast<float>(model.terms[term].covariance.rate);
    }
    for (Index row = 0; row < 2 * size; ++row) {
        const Index part = row / size;
        const auto& [user, shape, covariance] = model.terms[row % size];
        const float energy = std::max(gram(row, row).real(), kTiny);
        float expected = 1;
        for (Index other = 0; other < 2 * size; ++other) {
            expected += squared(gram(row, other)) / energy * priors[other];
        }
        users[user].excess[part] += innovations[row] / energy - expected;
        users[user].moved[part] += energy * moving[row % size];
        users[user].squares += std::min(expected * expected, 1e30F);
        if (part == 0 && shape == 0) users[user].energy = energy;
    }
    const auto length = static_cast<float>(model.block.length());
    const auto antennas = static_cast<float>(std::min<Index>(model.values.cols(), kMostAntennas));
    Vector<std::array<float, 2>> shares(model.count());
    for (Index user = 0; user < model.count(); ++user) {
        const Sums& sums = users[user];
        const float spreads =
            (sums.excess[0] + sums.excess[1]) / std::sqrt(sums.squares / antennas);
        found.spreads.push_back(
            sums.energy < kLeastEnergy * static_cast<float>(model.block.basis->rate) ? kUsualSpreads
                                                                                     : spreads);
        for (int part = 0; part < 2 && found.spreads.back() > kSurprise; ++part) {
            shares[user][part] = std::max(sums.excess[part], 0.0F) / (sums.moved[part] + kTiny);
        }
        found.surprise.push_back(shares[user][0] / (length * length * length));
    }
    for (Index term = 0; term < size; ++term) {
        auto& [user, shape, covariance] = model.terms[term];
        covariance.value += moving[term] * shares[user][0];
        covariance.rate +=
            moving[term] * std::max(shares[user][1], shares[user][0] / (length * length));
    }
}

Covariance inverse_of(const Covariance& prior) {
    const double value = std::max(prior.value, double{kTiny});
    const double rate = std::max(prior.rate, 1e-30);
    const double most = std::sqrt(value * rate * (1 - kLeastDeterminant));
    const double both = std::clamp(prior.both, -most, most);
    const double determinant = value * rate - both * both;
    return {rate / determinant, -both / determinant, value / determinant};
}

float least_echo(const Model& model, const Reals& powers, float gap) {
    const Reals own = model.by_user(powers);
    const auto samples = static_cast<float>(model.values.cols() * model.block.basis->rate);
    return std::max(kLeastEcho / samples,
                    kEchoShare * gap * *std::min_element(own.begin(), own.end()));
}

// Of one user's energy over the delay.
float first_moment(const Model& model, const Matrix& matched, Range own) {
    const DelayBasis& basis = *model.block.basis;
    const Matrix products = multiply(model.values.view().some_rows(own.first, own.size()), matched);
    float sum = 0;
    for (Index i = own.first; i < own.stop; ++i) {
        for (Index j = own.first; j < own.stop; ++j) {
            sum += products(i - own.first, j).real() *
                   basis.delays[model.terms[i].shape * basis.shapes + model.terms[j].shape];
        }
    }
    return sum;
}

// Moves a user's clock by `shift`, and its channels so that they give the same signal.
void shift_clock(Model& model, Range own, float shift) {
    const DelayBasis& basis = *model.block.basis;
    Matrix mixing = Matrix::identity(own.size());
    for (Index i = 0; i < own.size(); ++i) {
        for (Index j = 0; j < own.size(); ++j) {
            const Index from = model.terms[own.first + j].shape;
            mixing(i, j) +=
                shift * basis.slopes[from * basis.shapes + model.terms[own.first + i].shape];
        }
    }
    for (Matrix* channels : {&model.values, &model.rates}) {
        const Matrix moved = multiply(mixing, *channels, Take::kPlain, own.first);
        std::copy_n(moved.row(0), own.size() * moved.stride(), channels->row(own.first));
    }
    model.users[model.terms[own.first].user].clock.value += shift;
}

}  // namespace

Fit fit(Model model, const Observation& seen, const Matrix& sent, const Vector<Decided>& decided,
        const Noise& noise, const Precision& precision) {
    const Block& block = seen.block;
    const Index size = model.size();
    const Index antennas = seen.samples.cols();
    const Matrix signals = with_ramps(model.waves(sent, model.terms), block.row_times());
    const View back = block.core(signals).adjoint();
    Matrix gram = multiply(back, signals, Take::kPlain, block.core_first());
    Vector<Covariance> unknowns;
    for (const Decided& each : decided) unknowns.push_back(moments(each, block));
    Matrix coefficients = Matrix::uninitialized(2 * size, antennas);
    std::copy_n(model.values.row(0), size * model.values.stride(), coefficients.row(0));
    std::copy_n(model.rates.row(0), size * model.rates.stride(), coefficients.row(size));
    for (Index term = 0; term < size; ++term)
        add_paired(gram, term, unknowns[model.terms[term].user]);
    const Matrix innovation = blend(multiply(back, seen.samples, Take::kPlain, block.core_first()),
                                    1, multiply(gram, coefficients), -1);

    const Reals moving = moving_powers(model, precision);
    Fit found{std::move(model),
              {},
              Matrix::zeros(size, antennas),
              static_cast<float>(2 * size),
              {},
              {},
              {}};
    Model& fitted = found.model;
    widen(found, gram, precision.powers(innovation), moving);
    Indices firsts;
    for (Index term = 0; term < size; ++term) {
        if (fitted.terms[term].shape == 0) firsts.push_back(term);
    }
    for (const Index i : firsts) {
        for (const Index j : firsts) {
            found.overlap.push_back(squared(gram(i, j)) /
                                    (gram(i, i).real() * gram(j, j).real() + kTiny));
        }
    }

    Vector<Covariance> information;
    for (Index term = 0; term < size; ++term) {
        add_paired(gram, term, information.emplace_back(inverse_of(fitted.terms[term].covariance)));
    }
    const Matrix covariance = positive_inverse(gram);
    Matrix change = multiply(covariance, innovation);
    const float loud = kMostStray * static_cast<float>(total_energy(fitted.values)) /
                       static_cast<float>(fitted.count()) * static_cast<float>(block.core_rows());
    if (loud > 0 && loud < kQuiet * noise.power() * static_cast<float>(antennas)) {
        const Matrix damped = Precision(noise.loaded(loud), seen.level).matched(change);
        change = scaled(Matrix(damped.adjoint()), loud);
    }
    coefficients = blend(coefficients, 1, change, 1);
    std::copy_n(coefficients.row(0), size * coefficients.stride(), fitted.values.row(0));
    std::copy_n(coefficients.row(size), size * coefficients.stride(), fitted.rates.row(0));
    for (Index term = 0; term < size; ++term) {
        Covariance& own = fitted.terms[term].covariance;
        own = {std::max(covariance(term, term).real(), kTiny), covariance(term, term + size).real(),
               covariance(term + size, term + size).real()};
        const Covariance& told = information[term];
        found.taps -= static_cast<float>(told.value * own.value + 2 * told.both * own.both +
                                         told.rate * own.rate);
        const auto share =
            unknowns[fitted.terms[term].user].value / static_cast<double>(block.core_rows());
        const auto root = static_cast<float>(std::sqrt(share));
        for (Index m = 0; m < antennas; ++m)
            found.undecided(term, m) = root * fitted.values(term, m);
    }
    found.left = blend(seen.samples, 1, multiply(signals, coefficients), -1);
    return found;
}

std::optional<Terms> with_echoes(const Model& predicted, const Fit& found, const Matrix& sent,
                                 const Precision& precision, float gap) {
    const Model& model = found.model;
    const Block& block = model.block;
    const float least = least_echo(model, precision.powers(model.values), gap);
    const float bar = 1 + kEchoSpreads / std::sqrt(static_cast<float>(model.values.cols()));
    Terms terms;
    auto next = predicted.terms.begin();
    for (Index user = 0; user < model.count(); ++user) {
        const auto first = static_cast<Index>(terms.size());
        Terms unused;
        for (Index shape = 0; shape < block.basis->shapes; ++shape) {
            const bool used =
                next != predicted.terms.end() && next->user == user && next->shape == shape;
            (used ? terms : unused).push_back(used ? *next++ : Term{user, shape, {}});
        }
        if (unused.empty()) continue;
        const Matrix waves = model.waves(sent, unused);
        const Reals energies = column_energies(Matrix(block.core(waves)));
        const Matrix products =
            multiply(block.core(found.left).adjoint(), waves, Take::kPlain, block.core_first());
        const Reals sizes = precision.powers(Matrix(products.adjoint()));
        const auto take = [&](Term term, double power) {
            term.covariance = {power, 0, power * kEchoRate * kEchoRate};
            terms.push_back(term);
        };
        float strongest = 0;
        bool has_slope = unused.front().shape != 1;
        for (std::size_t n = 0; n < unused.size(); ++n) {
            const float size = sizes[n] / (energies[n] + 1);
            const float power = (size - 1) / (energies[n] + 1);
            if (!(size > bar && power > least)) continue;
            take(unused[n], power);
            strongest = std::max(strongest, power);
            has_slope |= unused[n].shape == 1;
        }
        if (strongest > 0 && !has_slope) take(unused.front(), strongest);
        std::sort(terms.begin() + first, terms.end(),
                  [](const Term& a, const Term& b) { return a.shape < b.shape; });
    }
    if (terms.size() == predicted.terms.size()) return std::nullopt;
    return terms;
}

Model committed(const Fit& found, const Precision& precision, float gap, Index way) {
    Model model = found.model.copy();
    const Index antennas = model.values.cols();
    const Matrix matched = precision.matched(model.values);
    const Complexes own = diagonal_of(model.values, matched);
    const Complexes turned = diagonal_of(model.rates, matched);
    Reals powers;
    for (const Complex each : own) powers.push_back(each.real() / static_cast<float>(antennas));
    const float least = least_echo(model, powers, gap) / 3;
    Terms kept;
    for (Range range{0, 0}; range.stop < model.size(); range.first = range.stop) {
        const Index user = model.terms[range.first].user;
        float energy = kTiny;
        float turning = 0;
        for (; range.stop < model.size() && model.terms[range.stop].user == user; ++range.stop) {
            energy += own[range.stop].real();
            turning += turned[range.stop].imag();
        }
        UserHead& state = model.users[user];
        const float step =
            std::exp(std::clamp(found.spreads[user] - kUsualSpreads, -kMostFall, kMostRise));
        state.motion =
            std::clamp(std::max(state.motion * step, kSurpriseShare * found.surprise[user]),
                       kLeastMotion, kMostMotion);
        ++state.updates;
        turning /= energy;
        state.carrier.rate += turning;
        for (Index term = range.first; term < range.stop; ++term) {
            for (Index m = 0; m < antennas; ++m) {
                model.rates(term, m) -= times(Complex(0, turning), model.values(term, m));
            }
        }
        if (range.size() > 1 && model.terms[range.first + 1].shape == 1) {
            const float centre = first_moment(model, matched, range) / energy;
            const float shift = std::clamp(kCentring * centre, -kMaxShift, kMaxShift);
            shift_clock(model, range, shift);
            state.clock.rate += static_cast<float>(way) * kAnchoring * shift;
        }
        const auto is_shown = [&](Index term) {
            return powers[term] >=
                   std::max(kShown * model.terms[term].covariance.value, double{least});
        };
        bool has_echoes = false;
        for (Index term = range.first; term < range.stop; ++term) {
            has_echoes |= model.terms[term].shape > 1 && is_shown(term);
        }
        for (Index term = range.first; term < range.stop; ++term) {
            const Index shape = model.terms[term].shape;
            if (shape == 0 || is_shown(term) || (shape == 1 && has_echoes))
                kept.push_back(model.terms[term]);
        }
    }
    if (kept.size() == model.terms.size()) return model;
    return model.with_terms(kept);
}

}  // namespace blindmimo::tracking
