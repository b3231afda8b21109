#include "kernel/grid/fitting.h"

#include <algorithm>
#include <cmath>

#include "constants/fitting.h"
#include "kernel/simd/primitives.h"
#include "kernel/simd/windows.h"

namespace blindmimo::grid {
namespace {

using namespace constants::fitting;
using windows::mix_blocks;
using windows::pair_at;
using windows::pairs_of;

Matrix padded_rows(const View& rows) {
    constexpr Index kPadding = kAlignment / sizeof(Complex);
    Matrix padded = Matrix::zeros(rows.rows, (rows.cols + kPadding - 1) / kPadding * kPadding);
    for (Index i = 0; i < rows.rows; ++i) {
        for (Index j = 0; j < rows.cols; ++j) padded(i, j) = rows(i, j);
    }
    return padded;
}

Matrix row_pairs(const Matrix& rows) {
    return windows::pair_moments(rows, Matrix::zeros(rows.rows(), rows.cols()), rows.rows());
}

// The features of each subcarrier, as (K A, S) matrices.
Batch blocks_of(const Matrix& features, const Basis& basis) {
    const Index height = features.rows() / basis.width();
    return {features.view().some_rows(0, height).some_columns(0, basis.symbols), basis.width(),
            height * features.stride()};
}

// Where row `row` of the coefficients lies in `by_frequency`.
Index place_of(Index row, Index streams, const Basis& basis) {
    const Orders& orders = basis.orders[row % basis.size()];
    return (orders.frequency * streams + row / basis.size()) * basis.along.rows() + orders.time;
}

Matrix gram_of(const Matrix& sent, const Matrix& doubt, const Basis& basis) {
    const Index streams = sent.rows() / basis.width();
    const Index size = basis.size();
    const Matrix moments = windows::pair_moments(sent, doubt, streams);
    const Matrix sums = multiply(mix_blocks(basis.across_pairs.transpose(), moments),
                                 Matrix(basis.along_pairs.transpose()));
    Matrix gram = Matrix::zeros(streams * size, streams * size);
    for (Index a = 0; a < size; ++a) {
        for (Index b = 0; b < size; ++b) {
            const Orders one = basis.orders[a];
            const Orders other = basis.orders[b];
            Index row = pair_at(one.frequency, other.frequency) * pairs_of(streams);
            const Index col = pair_at(one.time, other.time);
            for (Index j = 0; j < streams; ++j) {
                for (Index k = 0; k <= j; ++k) gram(k * size + a, j * size + b) = sums(row++, col);
            }
        }
    }
    return gram;
}

}  // namespace

Basis::Basis(const View& in_time, const View& in_frequency, Vector<Orders> chosen)
    : symbols(in_time.rows),
      orders(std::move(chosen)),
      along(padded_rows(in_time.transpose())),
      along_pairs(row_pairs(along)),
      across(in_frequency),
      across_pairs(row_pairs(Matrix(in_frequency.transpose())).transpose()) {}

Sums sums_of(const Matrix& snapshots, const Matrix& sent, const Matrix& doubt, const Basis& basis) {
    const Index streams = sent.rows() / basis.width();
    Sums sums{windows::shaped_rows(sent, basis.along), gram_of(sent, doubt, basis),
              Matrix::uninitialized(streams * basis.size(), snapshots.cols())};
    Batch features = blocks_of(sums.features, basis);
    features.first = features.first.conjugate();
    const Matrix every = mix_blocks(basis.across.transpose(), multiply(features, snapshots));
    for (Index row = 0; row < sums.matched.rows(); ++row) {
        std::copy_n(every.row(place_of(row, streams, basis)), every.stride(),
                    sums.matched.row(row));
    }
    return sums;
}

Fit fit_channel(const Sums& sums, const Vector<Cholesky>& priors) {
    const Index size = priors[0].factor.rows();
    Matrix normal = sums.gram.copy();
    Vector<Matrix> precisions;
    for (const Cholesky& prior : priors) {
        const auto first = static_cast<Index>(precisions.size()) * size;
        const Matrix& precision =
            precisions.emplace_back(multiply(prior.inverse, Matrix(prior.inverse.adjoint())));
        for (Index a = 0; a < size; ++a) {
            for (Index b = a; b < size; ++b) normal(first + a, first + b) += precision(a, b);
        }
    }
    // Factor by factor, the solution keeps the digits that the whole inverse would lose.
    const Matrix root = cholesky(normal).inverse;
    Fit fit{multiply(root, multiply(root.adjoint(), sums.matched)),
            multiply(root, Matrix(root.transpose()), Take::kConjugate),
            static_cast<float>(normal.rows())};
    for (Index row = 0; row < normal.rows(); ++row) {
        const Complex* precision = precisions[row / size].row(row % size);
        const Complex* covariance = fit.covariance.row(row) + row / size * size;
        for (Index b = 0; b < size; ++b) {
            fit.taps -= times(covariance[b], std::conj(precision[b])).real();
        }
    }
    return fit;
}

Matrix by_frequency(const Matrix& coefficients, const Basis& basis) {
    const Index streams = coefficients.rows() / basis.size();
    Matrix every =
        Matrix::zeros(basis.across.cols() * streams * basis.along.rows(), coefficients.cols());
    for (Index row = 0; row < coefficients.rows(); ++row) {
        std::copy_n(coefficients.row(row), every.cols(), every.row(place_of(row, streams, basis)));
    }
    return every;
}

Matrix residual(const Matrix& snapshots, const Sums& sums, const Basis& basis, const Fit& fit) {
    const Matrix channels = mix_blocks(basis.across, by_frequency(fit.coefficients, basis));
    return blend(snapshots, 1, multiply(blocks_of(sums.features, basis).transpose(), channels), -1);
}

Matrix scaled_prior(const Matrix& prior, const Fit& fit, Index first) {
    const View mean = fit.coefficients.view().some_rows(first, 1);
    const auto power = static_cast<float>(energy(mean)) / static_cast<float>(mean.cols);
    return scaled(prior, (power + kLeastSnr) / prior(0, 0).real());
}

Matrix learnt_prior(const Cholesky& prior, const Fit& fit, Index first, const Basis& basis) {
    const Index size = basis.size();
    const View own = fit.covariance.view().some_rows(first, size).some_columns(first, size);
    const Matrix white =
        multiply(fit.coefficients.view().some_rows(first, size).adjoint(), prior.inverse);
    const Matrix doubt = multiply(prior.inverse.adjoint(), multiply(own, prior.inverse));
    Matrix moments = multiply(white.adjoint(), white);
    const float each = 1 / static_cast<float>(white.rows());
    Reals factors(size);
    for (Index b = 0; b < size; ++b) {
        const float energy = std::max(moments(b, b).real() * each, kTiny);
        const float left = std::max(doubt(b, b).real(), kTiny);
        const float wanted = energy / std::max(1 - left, kLeastSet);
        const float most = std::max(kMaxRise, energy + left);
        factors[b] = std::sqrt(std::clamp(wanted, kMaxFall, most) / (energy + left));
    }
    for (Index a = 0; a < size; ++a) {
        for (Index b = 0; b < size; ++b) {
            moments(a, b) = (moments(a, b) * each + doubt(a, b)) * (factors[a] * factors[b]);
        }
    }
    Matrix learnt = multiply(prior.factor.adjoint(), multiply(moments, prior.factor));
    const float floor = kPriorFloor * (learnt(0, 0).real() + kLeastSnr);
    for (Index b = 0; b < size; ++b) {
        float least = floor;
        for (Index order = basis.orders[b].time + basis.orders[b].frequency; order > 0; --order) {
            least *= std::sqrt(kOrderShare);
        }
        learnt(b, b) = learnt(b, b).real() * (1 + kOwnShare) + least;
    }
    return learnt;
}

Slopes slopes(const Fit& fit, Index first, const Basis& basis) {
    const Matrix& rows = fit.coefficients;
    const double whole = energy(rows.view().some_rows(first, basis.size())) + kTiny;
    Slopes found{0, 0};
    for (Index b = 0; b < basis.size(); ++b) {
        const Orders orders = basis.orders[b];
        if (orders.time + orders.frequency != 1) continue;
        float turn = 0;
        for (Index m = 0; m < rows.cols(); ++m) {
            turn += times(std::conj(rows(first, m)), rows(first + b, m)).imag();
        }
        const auto length = static_cast<double>(orders.time > 0 ? basis.symbols : basis.width());
        (orders.time > 0 ? found.time : found.frequency) =
            turn / whole / (2 * kPi * std::sqrt((length * length - 1) / 12));
    }
    return found;
}

}  // namespace blindmimo::grid
