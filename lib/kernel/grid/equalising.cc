#include "kernel/grid/equalising.h"

#include "kernel/simd/primitives.h"

namespace blindmimo::grid {
namespace {

using windows::Equations;
using windows::mix_blocks;
using windows::pair_at;

// The covariance's weight on each product of two polynomials: a block for each pair in frequency,
// in it a row for each pair in time, and in that K × K entries.
Matrix by_pairs(const Matrix& covariance, const Basis& basis) {
    const Index size = basis.size();
    const Index streams = covariance.rows() / size;
    const Index height = basis.along_pairs.rows();
    Matrix sums = Matrix::zeros(basis.across_pairs.cols() * height, streams * streams);
    for (Index a = 0; a < size; ++a) {
        for (Index b = 0; b < size; ++b) {
            const Orders one = basis.orders[a];
            const Orders other = basis.orders[b];
            Complex* sum = sums.row(pair_at(one.frequency, other.frequency) * height +
                                    pair_at(one.time, other.time));
            for (Index k = 0; k < streams; ++k) {
                const Complex* row = covariance.row(k * size + a) + b;
                for (Index j = 0; j < streams; ++j) *sum++ += row[j * size];
            }
        }
    }
    return sums;
}

// (F M, K A): each block of `by_frequency`, transposed.
Matrix by_antenna(const Matrix& coefficients, const Basis& basis) {
    const Index streams = coefficients.rows() / basis.size();
    const Index antennas = coefficients.cols();
    Matrix every = Matrix::zeros(basis.across.cols() * antennas, streams * basis.along.rows());
    for (Index row = 0; row < coefficients.rows(); ++row) {
        const Orders orders = basis.orders[row % basis.size()];
        const Index col = row / basis.size() * basis.along.rows() + orders.time;
        for (Index m = 0; m < antennas; ++m) {
            every(orders.frequency * antennas + m, col) = coefficients(row, m);
        }
    }
    return every;
}

}  // namespace

Equations normal_equations(const Target& target, const Basis& basis, const Fit& fit,
                           Equations* whole) {
    const Index streams = fit.coefficients.rows() / basis.size();
    const Index antennas = fit.coefficients.cols();
    const Index pairs = basis.along_pairs.rows();
    const auto blank = [&] {
        return Equations{Matrix::uninitialized(streams * streams, target.count * basis.padded()),
                         Matrix::uninitialized(streams, target.count * basis.padded())};
    };
    Equations left_out = blank();
    if (whole != nullptr) *whole = blank();
    const Matrix channels = mix_blocks(basis.across.view().some_rows(target.first, target.count),
                                       by_antenna(fit.coefficients, basis));
    const Matrix covariances =
        mix_blocks(basis.across_pairs.view().some_rows(target.first, target.count),
                   by_pairs(fit.covariance, basis));
    Matrix matched = Matrix::zeros(channels.cols() + 1, basis.padded());
    for (Index n = 0; n < target.count; ++n) {
        const View snapshots = target.snapshots.view().some_rows(n * basis.symbols, basis.symbols);
        const View channel = channels.view().some_rows(n * antennas, antennas);
        const Matrix gram = multiply(channel.adjoint(), channels, Take::kPlain, n * antennas);
        const Matrix seen = multiply(snapshots, channels, Take::kConjugate, n * antennas);
        for (Index s = 0; s < basis.symbols; ++s) {
            for (Index i = 0; i < seen.cols(); ++i) matched(i, s) = seen(s, i);
            matched(seen.cols(), s) = static_cast<float>(energy(snapshots.some_rows(s, 1)));
        }
        const Index row = (target.first + n) * streams;
        windows::equate({basis.along, basis.along_pairs, gram, matched,
                         covariances.view().some_rows(n * pairs, pairs),
                         target.sent.view().some_rows(row, streams),
                         target.carriers.view().some_rows(row, streams)},
                        n * basis.padded(), left_out, whole);
    }
    return left_out;
}

}  // namespace blindmimo::grid
