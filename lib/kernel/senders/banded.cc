#include "kernel/senders/banded.h"

#include <algorithm>
#include <vector>

namespace blindmimo {
namespace {

// Columns of complex values, with the parts apart so that the loops along them are vectorised.
class Columns {
public:
    Columns(Index count, Index length) : length_(length), floats_(2 * count * length) {}

    float* real(Index column) { return &floats_[2 * column * length_]; }
    float* imag(Index column) { return real(column) + length_; }
    Complex at(Index column, Index row) { return {real(column)[row], imag(column)[row]}; }
    void set(Index column, Index row, Complex value) {
        real(column)[row] = value.real();
        imag(column)[row] = value.imag();
    }

private:
    Index length_;
    std::vector<float> floats_;
};

struct Place {
    Columns& columns;
    Index column;
    Index row;
};

// to −= factor · from, over `count` values.
void subtract(const Place& to, Complex factor, const Place& from, Index count) {
    float* __restrict real = to.columns.real(to.column) + to.row;
    float* __restrict imag = to.columns.imag(to.column) + to.row;
    const float* __restrict from_real = from.columns.real(from.column) + from.row;
    const float* __restrict from_imag = from.columns.imag(from.column) + from.row;
    for (Index i = 0; i < count; ++i) {
        real[i] -= factor.real() * from_real[i] - factor.imag() * from_imag[i];
        imag[i] -= factor.real() * from_imag[i] + factor.imag() * from_real[i];
    }
}

// Column i holds B from its diagonal downwards. Spare columns spare the loops their ends.
Columns band_of(const BandedSystem& system) {
    Columns band(system.size + system.width, system.width);
    for (Index i = 0; i < system.size; ++i) {
        const Index own = i % system.senders;
        const Complex* gram = system.gram + i * system.width + own;
        for (Index d = 0; d < std::min(system.width - own, system.size - i); ++d) {
            band.set(i, d, gram[d] * (system.root[i] * system.root[i + d]));
        }
        band.real(i)[0] += 1;
    }
    return band;
}

}  // namespace

void solve_banded(const BandedSystem& system, Complex* solution, float* diagonal) {
    const Index size = system.size;
    const Index width = system.width;
    // B = L D Lᴴ. Each column is left as L's times its pivot.
    Columns band = band_of(system);
    Columns values(1, size + width);
    for (Index i = 0; i < size; ++i) values.set(0, i, system.right[i]);
    for (Index i = 0; i < size; ++i) {
        // B ≥ I, so only rounding could make a pivot less.
        diagonal[i] = 1 / std::max(band.real(i)[0], 1.0F);
        for (Index d = 1; d < width; ++d) {
            subtract({band, i + d, 0}, std::conj(band.at(i, d)) * diagonal[i], {band, i, d},
                     width - d);
        }
        subtract({values, 0, i + 1}, values.at(0, i) * diagonal[i], {band, i, 1}, width - 1);
    }

    // Column i % width holds B⁻¹ around its diagonal, which is at row `width`.
    Columns inverse(width, 2 * width);
    for (Index i = size - 1; i >= 0; --i) {
        const Index own = i % width;
        const float reciprocal = diagonal[i];
        std::fill_n(inverse.real(own), 4 * width, 0.0F);
        Complex value = values.at(0, i);
        for (Index d = 1, other = own; d < width; ++d) {
            other = other + 1 == width ? 0 : other + 1;
            subtract({inverse, own, width + 1}, band.at(i, d) * reciprocal,
                     {inverse, other, width + 1 - d}, width - 1);
        }
        float sum = 0;
        for (Index d = 1, other = own; d < width; ++d) {
            other = other + 1 == width ? 0 : other + 1;
            const Complex entry = band.at(i, d);
            const Complex below = inverse.at(own, width + d);
            const Complex later = values.at(0, i + d);
            inverse.set(other, width - d, std::conj(below));
            sum += entry.real() * below.real() + entry.imag() * below.imag();
            value -= Complex(entry.real() * later.real() + entry.imag() * later.imag(),
                             entry.real() * later.imag() - entry.imag() * later.real());
        }
        diagonal[i] = inverse.real(own)[width] = reciprocal * (1 - sum);
        solution[i] = value * reciprocal;
        values.set(0, i, solution[i]);
    }
}

}  // namespace blindmimo
