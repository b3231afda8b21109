#include "kernel/front_end/timing.h"

#include <algorithm>
#include <cmath>

#include "constants/timing.h"
#include "kernel/front_end/algebra.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"
#include "kernel/spectral.h"

namespace blindmimo {
namespace {

using namespace constants::timing;
constexpr auto kCycle = static_cast<float>(2 * kPi);

}  // namespace

MatchedFilter::MatchedFilter(const PulseSizes& sizes)
    : sizes_(sizes),
      frequency_(bins()),
      of_window_({1, sizes.size * sizes.sps}),
      to_symbols_({1, sizes.size}, Fourier::Direction::kBackward),
      of_edge_({1, sizes.edge_size}, Fourier::Direction::kBackward) {
    for (Index bin = 0; bin < bins(); ++bin) {
        frequency_[bin] = static_cast<float>(bin - sizes.reach) / static_cast<float>(sizes.size);
    }
    response_ = shifted(0);
}

Complexes MatchedFilter::shifted(float cfo) const {
    Reals cycles = frequency_;
    const float rolloff = sizes_.rolloff;
    for (float& value : cycles) {
        const float into_edge = (std::abs(value - cfo) - (1 - rolloff) / 2) / rolloff;
        value = (1 - std::min(std::max(into_edge, 0.0F), 1.0F)) / 4;
    }
    Complexes response = phasors(cycles);
    for (Complex& value : response) value = value.imag();
    return response;
}

Complexes MatchedFilter::advance(float delay) const {
    Reals cycles = frequency_;
    for (float& value : cycles) value *= delay;
    return phasors(cycles);
}

Matrix MatchedFilter::sample(const Matrix& spectra) const {
    const Index size = sizes_.size;
    const Index reach = sizes_.reach;
    Matrix folded = Matrix::zeros(spectra.rows(), size);
    for (Index i = 0; i < spectra.rows(); ++i) {
        const Complex* from = spectra.row(i);
        Complex* to = folded.row(i);
        std::copy_n(from + reach, reach + 1, to);
        for (Index bin = 0; bin < reach; ++bin) to[size - reach + bin] += from[bin];
    }
    const Matrix symbols = to_symbols_.of_rows(folded, 1 / static_cast<float>(size));
    return Matrix(symbols.view().some_columns(0, sizes_.symbols));
}

// In time, weighted alike, and without the guards.
MatchedFilter::Edges MatchedFilter::edges(const Matrix& spectra) const {
    const Index edge = sizes_.edge;
    const Index last = bins() - edge;
    const Index inside = std::max<Index>(sizes_.edge_size * sizes_.symbols / sizes_.size - 2, 1);
    const auto in_time = [&](Index own, Index other) {
        const Complexes weights(response_.begin() + other, response_.begin() + other + edge);
        const Matrix band = scale_columns(Matrix(spectra.view().some_columns(own, edge)), weights);
        const Matrix lines = of_edge_.of_rows(band, 1 / static_cast<float>(sizes_.edge_size));
        return Matrix(lines.view().some_columns(1, std::min(inside, sizes_.edge_size - 1)));
    };
    return {in_time(last, 0), in_time(0, last)};
}

Matrix MatchedFilter::spectra(const View& window, float lag) const {
    const auto sps = static_cast<float>(sizes_.sps);
    const Index reach = sizes_.reach;
    const Matrix full = of_window_.of_rows(window, 1 / sps);
    Matrix band = Matrix::zeros(window.rows, bins());
    for (Index m = 0; m < window.rows; ++m) {
        std::copy_n(full.row(m) + full.cols() - reach, reach, band.row(m));
        std::copy_n(full.row(m), reach + 1, band.row(m) + reach);
    }
    return scale_columns(band, advance(static_cast<float>(sizes_.guard) + lag / sps));
}

Matrix MatchedFilter::plain(const Matrix& spectra) const {
    return sample(scale_columns(spectra, response_));
}

Matrix MatchedFilter::aligned(const Matrix& spectra, const View& plain,
                              const Directions& found) const {
    const Matrix& basis = found.basis();
    const Index users = basis.cols();
    Complexes roots(users);
    Complexes inverse_roots(users);
    for (Index k = 0; k < users; ++k) {
        roots[k] = std::sqrt(found.powers()[k]);
        inverse_roots[k] = 1 / roots[k].real();
    }
    const Matrix white = multiply(scale_columns(basis, inverse_roots).adjoint(), spectra);
    const Edges both = edges(white);
    const Matrix back(both.upper.adjoint());
    const Eigenmodes modes = eigenmodes(
        multiply(multiply(both.lower, back), ridge_inverse(multiply(both.upper, back), kRidge)));

    Matrix change = scale_columns(multiply(modes.inverse, white), response_);
    for (Index k = 0; k < users; ++k) {
        const Complex mode = modes.values[k];
        const Complexes turns =
            advance(std::abs(mode) > kMinCoherence ? std::arg(mode) / kCycle : 0);
        Complex* row = change.row(k);
        for (Index bin = 0; bin < bins(); ++bin) row[bin] = times(row[bin], turns[bin] - 1.0F);
    }
    const Matrix directions = multiply(scale_columns(basis, roots), modes.vectors);
    return blend(multiply(directions, sample(change)), 1, Matrix(plain), 1);
}

Reals MatchedFilter::delays(const Matrix& spectra) const {
    const Edges both = edges(spectra);
    Reals found(spectra.rows());
    for (Index k = 0; k < spectra.rows(); ++k) {
        found[k] = std::arg(dot(row_of(both.upper, k), row_of(both.lower, k))) / kCycle;
    }
    return found;
}

Matrix MatchedFilter::streams(const Matrix& spectra, Index own, float delay, float cfo,
                              float clock) const {
    const Matrix filtered = scale_columns(spectra, product(advance(delay), shifted(cfo)));
    Matrix sampled = sample(filtered);
    const auto size = static_cast<float>(sizes_.size);
    if (std::abs(clock) * size <= kMinSlip) return sampled;

    Matrix derivative(filtered.view().some_rows(own, 1));
    for (Index bin = 0; bin < bins(); ++bin) {
        derivative(0, bin) = times(derivative(0, bin), {0, kCycle * frequency_[bin]});
    }
    const Matrix slopes = sample(derivative);
    for (Index t = 0; t < sizes_.symbols; ++t) {
        sampled(own, t) +=
            slopes(0, t) * (clock * (static_cast<float>(t + sizes_.guard) - size / 2));
    }
    return sampled;
}

}  // namespace blindmimo
