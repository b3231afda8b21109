#include "kernel/front_end/directions.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "constants/directions.h"
#include "kernel/front_end/algebra.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

using namespace constants::directions;

void subtract_column(Matrix& matrix, const Matrix& column) {
    for (Index m = 0; m < matrix.rows(); ++m) {
        const Complex value = column(m, 0);
        std::for_each_n(matrix.row(m), matrix.cols(), [value](Complex& entry) { entry -= value; });
    }
}

}  // namespace

Directions::Directions(const View& frame, Index users, Index margin) : margin_(margin) {
    const Index symbols = frame.cols - 2 * margin;
    Matrix inner(frame.some_columns(margin, symbols));
    const Complexes each(symbols, 1 / static_cast<float>(symbols));
    mean_ = multiply(inner, Matrix(as_row(each).transpose()));
    subtract_column(inner, mean_);
    const Index rank = std::min(
        {users + kSpareDirections, frame.rows, std::max(symbols / kSymbolsADirection, users)});
    Principal strongest = principal(inner, rank);
    basis_ = std::move(strongest.basis);
    powers_ = std::move(strongest.powers);
    rest_ = static_cast<float>(energy(outside(inner)) / static_cast<double>(symbols));
    if (frame.rows > users) keep(above_noise(symbols));
}

Matrix Directions::outside(const Matrix& snapshots) const {
    return blend(snapshots, 1, multiply(basis_, multiply(basis_.adjoint(), snapshots)), -1);
}

Index Directions::above_noise(Index symbols) const {
    const Index antennas = basis_.rows();
    const float root = 1 + std::sqrt(static_cast<float>(antennas) / static_cast<float>(symbols));
    float weaker = rest_;
    for (Index count = basis_.cols(); count > 0; weaker += powers_[--count]) {
        if (count == antennas) continue;
        const float largest = root * root * weaker / static_cast<float>(antennas - count);
        if (powers_[count - 1] >= std::max(kNoiseMargin * largest, kFaintest * powers_[0])) {
            return count == antennas - 1 ? antennas : count;
        }
    }
    return 0;
}

void Directions::keep(Index count) {
    if (count >= basis_.cols()) return;
    rest_ = std::accumulate(powers_.begin() + count, powers_.end(), rest_);
    basis_ =
        count > 0 ? Matrix(basis_.view().some_columns(0, count)) : Matrix::zeros(basis_.rows(), 1);
    powers_.resize(basis_.cols());
}

void Directions::clear_end(Matrix& frame, Index first) const {
    const Matrix foreign = outside(Matrix(frame.view().some_columns(first, margin_)));
    const Reals energies = column_energies(foreign);
    for (Index t = 0; t < margin_; ++t) {
        const float kept = std::min(kNoiseMargin * rest_ / (energies[t] + kTiny), 1.0F);
        for (Index m = 0; m < frame.rows(); ++m) frame(m, first + t) -= foreign(m, t) * (1 - kept);
    }
}

Matrix Directions::clear(Matrix& frame) const {
    Matrix dc = outside(mean_);
    subtract_column(frame, dc);
    if (margin_ > 0) {
        clear_end(frame, 0);
        clear_end(frame, frame.cols() - margin_);
    }
    return dc;
}

}  // namespace blindmimo
