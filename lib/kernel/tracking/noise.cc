#include "kernel/tracking/noise.h"

#include <algorithm>
#include <cmath>

#include "constants/noise.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"
#include "kernel/tracking/observation.h"

namespace blindmimo::tracking {
namespace {

using namespace constants::noise;

float noise_edge(Index size, float count) {
    const float root = 1 + std::sqrt(static_cast<float>(size) / count);
    return root * root;
}

Matrix with_diagonal(const Matrix& matrix, float power) {
    Matrix result = matrix.copy();
    for (Index i = 0; i < result.rows(); ++i) result(i, i) += power;
    return result;
}

// Whether `other` has more than `ratio` times the power of `own` and `floor`, in some direction.
bool is_passed(const Matrix& own, float floor, const Matrix& other, float ratio) {
    using Wide = std::complex<double>;
    const Index size = own.rows();
    Vector<Wide> rest(size * size);
    for (Index i = 0; i < size; ++i) {
        for (Index j = i; j < size; ++j) {
            rest[i * size + j] = double{ratio} * Wide(own(i, j)) - Wide(other(i, j));
        }
        rest[i * size + i] += double{ratio} * floor;
    }
    for (Index k = 0; k < size; ++k) {
        const double pivot = rest[k * size + k].real();
        if (!(pivot > 0)) return true;
        for (Index i = k + 1; i < size; ++i) {
            const Wide weight = std::conj(rest[k * size + i]) / pivot;
            for (Index j = i; j < size; ++j)
                rest[i * size + j] -= times(weight, rest[k * size + j]);
        }
    }
    return false;
}

Noise within(const Noise& noise, const Matrix& basis) {
    if (basis.rows() == 0) return noise.loaded(0);
    const Matrix overlap = multiply(basis.adjoint(), noise.basis);
    const Matrix half = multiply(overlap, with_diagonal(noise.covariance, -noise.rest));
    return {with_diagonal(multiply(half, Matrix(overlap.adjoint())), noise.rest), basis.copy(),
            noise.rest, noise.count};
}

// Σ (row − mean)ᴴ (its row of `other` − `others_mean`), over the rows of `rows`.
Matrix centred_product(const View& rows, const Matrix& mean, const Matrix& other, Index first,
                       const Matrix& others_mean) {
    Matrix sums = multiply(rows.adjoint(), other, Take::kPlain, first);
    if (mean.rows() == 0) return sums;
    return blend(sums, 1, multiply(mean.adjoint(), others_mean), -static_cast<float>(rows.rows));
}

}  // namespace

Noise Noise::of(const ArrayHead* shared, const Records& records) {
    const Index size = records.directions();
    const Complex* entries = Records::after(shared) + records.antennas;
    const Index rows = records.is_whole() ? 0 : records.antennas;
    return {Matrix(View{entries, size, size, size, 1}),
            Matrix(View{entries + size * size, rows, size, size, 1}), shared->rest, shared->count};
}

void Noise::store(ArrayHead* shared, const Records& records) const {
    Complex* to = Records::after(shared) + records.antennas;
    for (const Matrix* matrix : {&covariance, &basis}) {
        for (Index row = 0; row < matrix->rows(); ++row, to += size()) {
            std::copy_n(matrix->row(row), size(), to);
        }
    }
    shared->rest = rest;
    shared->count = count;
}

float Noise::power() const {
    const float outside = rest * static_cast<float>(antennas() - size());
    return (trace(covariance) + outside) / static_cast<float>(antennas());
}

Noise Noise::loaded(float power) const {
    return {with_diagonal(covariance, power), basis.copy(), rest + power, count};
}

Noise Noise::measured(const Matrix& left, Index first, Index rows, const Matrix& mean,
                      const Matrix& undecided, float freedom) const {
    const View some = left.view().some_rows(first, rows);
    const auto with_undecided = [&](const Matrix& sums, const Matrix& more) {
        return blend(sums, 1 / freedom, multiply(more.adjoint(), more), 1);
    };
    if (basis.rows() == 0) {
        return {with_undecided(centred_product(some, mean, left, first, mean), undecided),
                basis.copy(), 0, freedom};
    }
    const double centred = energy(some) - static_cast<double>(rows) * total_energy(mean);
    const auto total = static_cast<float>(centred / freedom + total_energy(undecided));
    const float inertia = kInertia * total / static_cast<float>(basis.rows()) + kTiny;
    Matrix directions = basis.copy();
    for (int sweep = 0; sweep < kSweeps; ++sweep) {
        const Matrix swept =
            centred_product(some, mean, multiply(some, directions), 0, multiply(mean, directions));
        directions = orthonormalize(blend(swept, 1 / (freedom * inertia), directions, 1)).basis;
    }
    const Matrix inside = multiply(some, directions);
    const Matrix middle = multiply(mean, directions);
    Matrix measure = with_undecided(centred_product(inside, middle, inside, 0, middle),
                                    multiply(undecided, directions));
    const float outside = std::max(total - trace(measure), 0.0F);
    return {std::move(measure), std::move(directions),
            outside / static_cast<float>(basis.rows() - size()), freedom};
}

Followed followed(const Noise& usual, const Noise& seen, float level) {
    if (usual.count == 0) return {seen.loaded(0), true, true};
    const Noise old = within(usual, seen.basis);
    const Index size = seen.size();
    const float known = noise_edge(size, usual.count);
    const float floor = kResolved * level + kTiny;
    const bool rose = is_passed(old.covariance, floor, seen.covariance,
                                kRise * noise_edge(usual.antennas(), seen.count) * known);
    const float root = std::max(1 - std::sqrt(static_cast<float>(size) / seen.count), 0.0F);
    const float least = root * root / known;
    const bool changed =
        rose || (least > 0 && is_passed(seen.covariance, floor, old.covariance, kFall / least)) ||
        (seen.power() + floor) * kFall * noise_edge(1, seen.count) < old.power();
    const auto directions = static_cast<float>(size);
    const float most = std::max(kMemory, kMemoryADirection * directions);
    const float kept = std::min(usual.count, changed ? kKeptADirection * directions : most);
    const float share = seen.count / (seen.count + kept);
    return {{blend(old.covariance, 1 - share, seen.covariance, share), seen.basis.copy(),
             old.rest + share * (seen.rest - old.rest), seen.count + kept},
            changed,
            rose};
}

Precision::Precision(const Noise& noise, float level) : basis_(noise.basis.copy()) {
    const float floor = kFloor * (level + 2 * trace(noise.covariance)) + kTiny;
    const Cholesky root = cholesky(with_diagonal(noise.covariance, floor));
    inverse_ = multiply(root.inverse, Matrix(root.inverse.adjoint()));
    if (basis_.rows() > 0) {
        outside_ = 1 / (noise.rest + floor);
        inverse_ = with_diagonal(inverse_, -outside_);
        quiet_ = noise.rest;
        return;
    }
    Reals pivots(noise.size());
    for (Index i = 0; i < noise.size(); ++i) pivots[i] = squared(root.factor(i, i));
    const auto median = pivots.begin() + (noise.size() - 1) / 2;
    std::nth_element(pivots.begin(), median, pivots.end());
    quiet_ = *median;
}

Matrix Precision::matched(const Matrix& channels) const {
    const Matrix columns(channels.adjoint());
    if (basis_.rows() == 0) return multiply(inverse_, columns);
    const Matrix inside = multiply(inverse_, multiply(basis_.adjoint(), columns));
    return blend(multiply(basis_, inside), 1, columns, outside_);
}

Reals Precision::powers(const Matrix& channels) const {
    Reals result;
    result.reserve(channels.rows());
    for (const Complex each : diagonal_of(channels, matched(channels))) {
        result.push_back(each.real() / static_cast<float>(channels.cols()));
    }
    return result;
}

Complexes diagonal_of(const Matrix& rows, const Matrix& columns) {
    Complexes sums(rows.rows());
    for (Index n = 0; n < rows.rows(); ++n) {
        Complex sum = 0;
        for (Index m = 0; m < rows.cols(); ++m) sum += times(rows(n, m), columns(m, n));
        sums[n] = sum;
    }
    return sums;
}

Matrix positive_inverse(const Matrix& matrix) {
    const Matrix half = cholesky(matrix).inverse;
    return multiply(half, Matrix(half.adjoint()));
}

}  // namespace blindmimo::tracking
