#include "kernel/ofdm/demodulation.h"

#include <algorithm>
#include <cmath>

#include "kernel/simd/config.h"
#include "kernel/simd/primitives.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/ofdm/demodulation.cc"
#include <hwy/foreach_target.h>

#include "kernel/ofdm/lanes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {
namespace lanes {
namespace {

std::complex<double> turn(double cycles) { return std::polar(1.0, 2 * kPi * cycles); }

// first · exp(2πj · step · n), in whole vectors.
void fill_wave(std::complex<double> first, double step, Index count, Complex* wave) {
    const std::complex<double> next = turn(step);
    std::array<Complex, kLanes> start;
    std::complex<double> stride = 1;
    for (Complex& each : start) {
        each = Complex(stride);
        stride = times(stride, next);
    }
    for (Index n = 0; n < count; n += kLanes, first = times(first, stride)) {
        const Complex factor(first);
        store(product(load(start.data()), broadcast(&factor)), wave + n);
    }
}

// One FFT's snapshots, with the DC in place of those that are not held. Memory is twice as fast to
// read in its own order as across the antennas, which pays for the copy.
void copy_window(const ofdm::Stretch& held, Index first, const Complexes& dc, Complexes& some) {
    const View& all = held.snapshots;
    const auto count = static_cast<Index>(some.size()) / all.cols;
    if (first >= 0 && first + count <= all.rows && all.row_step == all.cols && all.col_step == 1) {
        std::copy_n(all.data + first * all.cols, some.size(), some.begin());
        return;
    }
    for (Index t = 0; t < count; ++t) {
        const bool is_held = first + t >= 0 && first + t < all.rows;
        for (Index m = 0; m < all.cols; ++m)
            some[t * all.cols + m] = is_held ? all(first + t, m) : dc[m];
    }
}

// One part of each antenna's spectrum, times the `wave` that starts at the band's first subcarrier.
void gather(const ofdm::Band& band, Index part, const Matrix& spectra, const Complex* wave,
            float* row) {
    const Index* numbers = &band.numbers[part * kPart];
    const Index count = std::min(kPart, band.subcarriers() - part * kPart);
    const bool is_run = count == kPart && numbers[kPart - 1] - numbers[0] == kPart - 1 &&
                        (numbers[0] < 0) == (numbers[kPart - 1] < 0);
    std::array<Complex, kPart> turns{};
    std::array<Complex, kPart> picked{};
    std::array<Index, kPart> bins{};
    for (Index n = 0; n < count; ++n) {
        turns[n] = wave[numbers[n] - band.numbers[0]];
        bins[n] = numbers[n] + (numbers[n] < 0 ? band.fft : 0);
    }
    for (Index m = 0; m < spectra.rows(); ++m) {
        for (Index n = 0; n < count && !is_run; ++n) picked[n] = spectra(m, bins[n]);
        const Complex* from = is_run ? spectra.row(m) + bins[0] : picked.data();
        for (Index lane = 0; lane < kPart; lane += kWidth) {
            write(mul(read(from + lane), read(&turns[lane])), row + m * kCell + lane);
        }
    }
    std::fill(row + spectra.rows() * kCell, row + ofdm::Band::row_size(spectra.rows()), 0.0F);
}

}  // namespace

void demodulate_slot(const ofdm::Band& band, const Fourier& transform, const ofdm::Stretch& held,
                     const ofdm::Tuning& tuning, Index slot, float* grid) {
    const Index antennas = held.snapshots.cols;
    const auto fft = static_cast<double>(band.fft);
    const Index own =
        (tuning.number + slot) * band.symbols % static_cast<Index>(band.places.size());
    Matrix lines = Matrix::zeros(antennas, band.fft);
    Matrix spectra = Matrix::uninitialized(antennas, band.fft);
    Matrix carrier = Matrix::zeros(1, band.fft);
    Complexes some(band.fft * antennas);
    Matrix wave = Matrix::zeros(1, band.fft);
    fill_wave(tuning.gain, -tuning.cfo, band.fft, carrier.row(0));
    for (Index symbol = 0; symbol < band.symbols; ++symbol) {
        const double start = tuning.origin + tuning.period * static_cast<double>(slot) +
                             tuning.period * band.places[own + symbol];
        const double window = std::floor(start + tuning.window + 0.5);
        const auto first = static_cast<Index>(static_cast<std::int64_t>(window) - held.first);
        copy_window(held, first, tuning.dc, some);
        transpose_and_turn({some.data(), band.fft, antennas, antennas, 1}, tuning.dc, carrier,
                           lines);
        transform.of_rows_into(lines, spectra, 0);
        const double early = (start + static_cast<double>(band.prefix) - window) / fft;
        const double cycles = early * static_cast<double>(band.numbers[0]) -
                              tuning.cfo * (window - tuning.origin) + band.phases[own + symbol];
        fill_wave(turn(cycles) / std::sqrt(fft), early, band.fft, wave.row(0));
        for (Index part = 0; part < band.parts(); ++part) {
            gather(band, part, spectra, wave.row(0), grid);
            grid += ofdm::Band::row_size(antennas);
        }
    }
}

}  // namespace lanes

using lanes::demodulate_slot;

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(demodulate_slot);

void ofdm::demodulate(const Band& band, const Fourier& transform, const Stretch& held,
                      const Tuning& tuning, Index slot, float* grid) {
    HWY_DYNAMIC_DISPATCH(demodulate_slot)(band, transform, held, tuning, slot, grid);
}

}  // namespace blindmimo
#endif
