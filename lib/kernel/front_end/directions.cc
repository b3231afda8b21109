#include "kernel/front_end/directions.h"

#include <algorithm>
#include <cmath>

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
    Principal strongest = principal(inner, users);
    basis_ = std::move(strongest.basis);
    powers_ = std::move(strongest.powers);
    rest_ = static_cast<float>(energy(outside(inner)) / static_cast<double>(symbols));
    if (frame.rows > users) drop_noise(symbols);
}

Matrix Directions::outside(const Matrix& snapshots) const {
    return blend(snapshots, 1, multiply(basis_, multiply(basis_.adjoint(), snapshots)), -1);
}

void Directions::drop_noise(Index symbols) {
    const auto antennas = static_cast<float>(basis_.rows());
    const float edge = std::pow(1 + std::sqrt(antennas / static_cast<float>(symbols)), 2.0F);
    const float largest = edge * rest_ / (antennas - static_cast<float>(basis_.cols()));
    const float least = std::max(kNoiseMargin * largest, kFaintest * powers_[0]);
    Complexes kept(basis_.cols(), 1);
    for (Index k = 0; k < basis_.cols(); ++k) {
        if (powers_[k] >= least) continue;
        kept[k] = 0;
        rest_ += powers_[k];
    }
    basis_ = scale_columns(basis_, kept);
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
