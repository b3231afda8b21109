#include "kernel/grid/equalising.h"

#include <algorithm>
#include <cmath>

#include "constants/equalising.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

using namespace constants::equalising;

// The matrix of entry(stream, element), in the shape of `like`.
template <class Entry>
Matrix each(const Matrix& like, const Entry& entry) {
    Matrix result = Matrix::zeros(like.rows(), like.cols());
    for (Index k = 0; k < like.rows(); ++k) {
        for (Index t = 0; t < like.cols(); ++t) result(k, t) = entry(k, t);
    }
    return result;
}

template <class Entry>
Reals stream_means(const Matrix& like, const Entry& entry) {
    Reals means(like.rows());
    for (Index k = 0; k < like.rows(); ++k) {
        double sum = 0;
        for (Index t = 0; t < like.cols(); ++t) sum += entry(k, t);
        means[k] = static_cast<float>(sum / static_cast<double>(like.cols()));
    }
    return means;
}

// (K M, n) from the (B, n) polynomials.
Matrix channel_of(const ChannelFit& fit, const Matrix& basis) {
    const Index size = basis.rows();
    const Index antennas = fit.coefficients.cols();
    Matrix by_antenna = Matrix::zeros(fit.coefficients.rows() / size * antennas, size);
    for (Index row = 0; row < fit.coefficients.rows(); ++row) {
        for (Index m = 0; m < antennas; ++m) {
            by_antenna(row / size * antennas + m, row % size) = fit.coefficients(row, m);
        }
    }
    return multiply(by_antenna, basis);
}

Matrix at_least(const Matrix& doubt) {
    return each(doubt,
                [&](Index k, Index t) { return std::min(doubt(k, t).real() + kLeastDoubt, 1.0F); });
}

// The posterior, but for the symbols that are given.
Estimates with_given(const Posteriors& found, const Estimates& given) {
    const auto chosen = [&](const Matrix& known, const Matrix& unknown) {
        return each(known, [&](Index k, Index t) {
            return given.variance(k, t).real() < 1 ? known(k, t) : unknown(k, t);
        });
    };
    return {chosen(given.mean, found.mean), chosen(given.variance, found.doubt)};
}

float expected_error(const Matrix& outputs, const Posteriors& found, Index k, Index t) {
    return squared(outputs(k, t) - found.mean(k, t)) + found.doubt(k, t).real();
}

}  // namespace

Equations normal_equations(const Matrix& snapshots, const View& sent, const Matrix& carriers,
                           const Matrix& basis, const ChannelFit& fit) {
    const Matrix rows(features(sent.transpose(), basis.transpose()).transpose());
    const Matrix pulls = multiply(fit.covariance.transpose(), rows);
    const Matrix leverage = stacked_products(rows, pulls, rows.rows(), Take::kConjugate);
    Complexes gains(rows.cols());
    for (Index t = 0; t < rows.cols(); ++t) {
        gains[t] = 1 / (1 - std::min(leverage(0, t).real(), kMaxLeverage));
    }
    const Matrix rest =
        scale_columns(blend(snapshots, 1, multiply(fit.coefficients.transpose(), rows), -1), gains);
    const Matrix own_pulls = stacked_products(pulls, basis, basis.rows(), Take::kConjugate);
    const Matrix channel =
        blend(channel_of(fit, basis), 1, stacked_products(own_pulls, rest, 1), -1);
    const Index antennas = snapshots.rows();
    return {entry_product(stacked_products(channel, channel, antennas, Take::kConjugate),
                          stacked_products(carriers, carriers, 1, Take::kConjugate)),
            entry_product(stacked_products(channel, snapshots, antennas, Take::kConjugate),
                          carriers, Take::kConjugate)};
}

Estimates filtered(const Equations& equations, const Matrix& mean, const Matrix& doubt) {
    const Index streams = mean.rows();
    const Matrix root =
        each(doubt, [&](Index k, Index t) { return std::sqrt(doubt(k, t).real()); });
    const Matrix inverse =
        stacked_inverses(entry_product(equations.gram, stacked_products(root, root, 1)), streams);
    const Matrix rest = entry_product(
        blend(equations.matched, 1, stacked_products(equations.gram, mean, streams), -1), root);
    const Matrix change = entry_product(stacked_products(inverse, rest, streams), root);
    const auto error = [&](Index k, Index t) {
        return std::clamp(inverse(k * streams + k, t).real(), kLeastError, kMostError);
    };
    return {
        each(mean, [&](Index k, Index t) { return mean(k, t) + change(k, t) / (1 - error(k, t)); }),
        each(mean, [&](Index k, Index t) {
            return doubt(k, t).real() * error(k, t) / (1 - error(k, t));
        })};
}

Decisions decide(const Equations& equations, const Estimates& given, Reals& excess,
                 const Constellation& points) {
    Estimates first = filtered(equations, given.mean, at_least(given.variance));
    const Matrix& outputs = first.mean;
    Matrix variance;
    Posteriors found;
    for (int step = 0; step <= kExcessSteps; ++step) {
        variance = each(outputs, [&](Index k, Index t) {
            const float predicted = first.variance(k, t).real();
            return std::min(predicted * excess[k], std::max(predicted, kMaxVariance));
        });
        found = posteriors(outputs, points, variance);
        if (step == kExcessSteps) break;
        const Reals ratios = stream_means(outputs, [&](Index k, Index t) {
            return expected_error(outputs, found, k, t) / variance(k, t).real();
        });
        for (Index k = 0; k < outputs.rows(); ++k) {
            excess[k] = std::clamp(excess[k] * ratios[k], 1.0F, kMaxExcess);
        }
    }

    const Estimates others = with_given(found, given);
    const Estimates alone = filtered(equations, others.mean, at_least(others.variance));
    const Matrix spread = each(outputs, [&](Index k, Index t) {
        return alone.variance(k, t) + std::max((variance(k, t) - first.variance(k, t)).real(), 0.F);
    });
    found = posteriors(alone.mean, points, spread);
    const Reals scales = stream_means(outputs, [&](Index k, Index t) {
        return squared(alone.mean(k, t)) / (1 + spread(k, t).real()) + kTiny;
    });
    Matrix nats = each(outputs, [&](Index k, Index t) {
        const float width = spread(k, t).real() * static_cast<float>(points.size);
        const float power = scales[k] * (1 + spread(k, t).real());
        return found.likelihood(k, t).real() + std::log(power / width) +
               squared(alone.mean(k, t)) / power;
    });
    Matrix misfit = each(outputs, [&](Index k, Index t) {
        const float error = expected_error(alone.mean, found, k, t);
        return std::min(error / alone.variance(k, t).real(), kMaxMisfit);
    });
    return {{std::move(first.mean), std::move(variance)},
            with_given(found, given),
            std::move(nats),
            std::move(misfit)};
}

}  // namespace blindmimo
