#include "kernel/steady/slotted.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"

namespace blindmimo::steady {
namespace {

constexpr auto kCycle = static_cast<float>(2 * kPi);

template <class Number>
double mean_of(const Number* values, Index count) {
    return std::accumulate(values, values + count, 0.0) / static_cast<double>(count);
}

}  // namespace

struct SlottedPass::Grid {
    Matrix spectra;   // (S · M, fft), symbol after symbol. It has no rows if the slot is unusable.
    Matrix carriers;  // (S · N, K): what is predicted of each user's delay and carrier
    Complexes dc;
};

SlottedPass::SlottedPass(const SlottedSizes& sizes, const Constellation& points, Indices numbers,
                         Indices header_at)
    : sizes_(sizes),
      points_(points),
      numbers_(std::move(numbers)),
      header_at_(std::move(header_at)),
      transform_({1, sizes.fft}) {
    const double middle = mean_of(numbers_.data(), subcarriers());
    for (const Index number : numbers_) {
        across_.push_back(static_cast<float>(static_cast<double>(number) - middle));
    }
}

SlottedPass::Grid SlottedPass::grid_of(const Stretch& stretch, const double* starts,
                                       const Prediction& known) const {
    const Index users = known.users();
    const Index antennas = stretch.snapshots.cols;
    const auto fft = static_cast<double>(sizes_.fft);
    const double start = mean_of(starts, users);
    const double cfo = mean_of(known.cfo.data(), users);
    const double step = mean_of(known.periods.data(), users) / static_cast<double>(sizes_.symbols);
    Grid grid{Matrix::uninitialized(sizes_.symbols * antennas, sizes_.fft),
              Matrix::uninitialized(frame_len(), users), Complexes(antennas)};
    const Index band = numbers_.back() - numbers_.front() + 1;
    Matrix ones = Matrix::zeros(std::max(band, sizes_.fft), 1);
    for (Index t = 0; t < ones.rows(); ++t) ones(t, 0) = static_cast<float>(1 / std::sqrt(fft));
    Matrix flat = Matrix::zeros(band, users);
    std::fill_n(flat.row(0), band * flat.stride(), Complex{1});
    Matrix lines = Matrix::zeros(antennas, sizes_.fft);
    double total = 0;
    for (Index symbol = 0; symbol < sizes_.symbols; ++symbol) {
        const double time = step * static_cast<double>(symbol);
        const double window = std::floor(start + time + sizes_.window + 0.5);
        if (!stretch.holds(static_cast<std::int64_t>(window), sizes_.fft)) return {};
        const View part = stretch.rows(static_cast<std::int64_t>(window), sizes_.fft);
        total += energy(part);
        const Complexes sums = row_sum(part);
        for (Index m = 0; m < antennas; ++m) grid.dc[m] += sums[m];
        const Matrix turns(turn_columns(ones, {cfo * (start - window)}, {-cfo}).transpose());
        transpose_and_turn(part, known.dc, turns, lines);
        transform_.of_rows_into(lines, grid.spectra, symbol * antennas);

        Vector<double> cycles(users);
        Vector<double> slopes(users);
        for (Index k = 0; k < users; ++k) {
            slopes[k] = (window - starts[k] - time - static_cast<double>(sizes_.prefix)) / fft;
            cycles[k] = (known.cfo[k] - cfo) * time + cfo * (start - starts[k]) +
                        slopes[k] * static_cast<double>(numbers_.front());
        }
        const Matrix waves = turn_columns(flat, cycles, slopes);
        for (Index n = 0; n < subcarriers(); ++n) {
            copy_row(waves, numbers_[n] - numbers_.front(), grid.carriers,
                     symbol * subcarriers() + n);
        }
    }
    if (!is_in_range(total)) return {};
    for (Complex& each : grid.dc) each /= static_cast<float>(sizes_.symbols * sizes_.fft);
    return grid;
}

// (S, M).
View SlottedPass::column(const Grid& grid, Index subcarrier) const {
    const Index antennas = grid.spectra.rows() / sizes_.symbols;
    const Index stride = grid.spectra.stride();
    const Index bin = (numbers_[subcarrier] + sizes_.fft) % sizes_.fft;
    return {grid.spectra.row(0) + bin, sizes_.symbols, antennas, antennas * stride, stride};
}

void SlottedPass::smooth(Matrix& readings) const {
    const Index count = subcarriers();
    const Index users = readings.cols();
    const float spread = std::inner_product(across_.begin(), across_.end(), across_.begin(), 0.F);
    Matrix shapes = Matrix::zeros(count, 2);  // the mean's and the tilt's
    for (Index n = 0; n < count; ++n) {
        shapes(n, 0) = 1;
        shapes(n, 1) = across_[n];
    }
    Matrix part = Matrix::uninitialized(count, users);
    const Index size = count * part.stride();
    Matrix means = Matrix::zeros(sizes_.symbols, users);
    Matrix line = Matrix::zeros(2, users);
    for (Index symbol = 0; symbol < sizes_.symbols; ++symbol) {
        std::copy_n(readings.row(symbol * count), size, part.row(0));
        const Matrix sums = multiply(shapes.transpose(), part);
        for (Index k = 0; k < users; ++k) {
            means(symbol, k) = sums(0, k).real() / static_cast<float>(count);
            line(1, k) +=
                sums(1, k).real() / (std::max(spread, 1.F) * static_cast<float>(sizes_.symbols));
        }
    }
    for (Index symbol = 0; symbol < sizes_.symbols; ++symbol) {
        copy_row(means, symbol, line, 0);
        std::copy_n(multiply(shapes, line).row(0), size, readings.row(symbol * count));
    }
}

void SlottedPass::store_phases(const Matrix& phase, const Measured& found) const {
    const Index count = subcarriers();
    const auto symbols = static_cast<float>(sizes_.symbols);
    const auto band = static_cast<float>(std::max<Index>(numbers_.back() - numbers_.front(), 1));
    for (Index k = 0; k < phase.cols(); ++k) {
        const float tilt = (phase(count - 1, k).real() - phase(0, k).real()) / band;
        const auto common = [&](Index symbol) {
            return kCycle *
                   (phase(symbol * count, k).real() - tilt * static_cast<float>(numbers_.front()));
        };
        float moment = 0;
        for (Index symbol = 0; symbol < sizes_.symbols; ++symbol) {
            moment += common(symbol) * (static_cast<float>(symbol) - (symbols - 1) / 2);
        }
        const float step = moment * 12 / std::max(symbols * (symbols * symbols - 1), 1.F);
        found.late[k] = -tilt * static_cast<float>(sizes_.fft);
        found.opening[k] = common(0);
        found.closing[k] = common(sizes_.symbols - 1) + step;
        found.turned[k] = step * symbols;
    }
}

void SlottedPass::store_sums(const Grid& grid, const Settled& fit, const Prediction& known,
                             const Measured& found) const {
    const Index users = known.users();
    const Index count = subcarriers();
    const Index antennas = known.middle.rows();
    const Matrix all = entry_product(fit.sent, grid.carriers);
    Matrix sent = Matrix::uninitialized(sizes_.symbols, users);
    for (Index n = 0; n < count; ++n) {
        for (Index symbol = 0; symbol < sizes_.symbols; ++symbol) {
            copy_row(all, symbol * count + n, sent, symbol);
        }
        const View seen = column(grid, n);
        Matrix gram = multiply(sent.transpose(), sent, Take::kConjugate);
        for (Index k = 0; k < users; ++k) {
            gram(k, k) += fit.doubt[k] * static_cast<float>(sizes_.symbols);
        }
        copy_rows(gram, users, found.gram + n * users * users);
        copy_rows(multiply(seen.transpose(), sent, Take::kConjugate), users,
                  found.matched + n * antennas * users);
        for (Index probe = n; probe < sizes_.probes; probe += count) {
            const Index symbol = (n + probe / count) % sizes_.symbols;
            const Matrix made =
                multiply(known.channel[n], Matrix(sent.view().some_rows(symbol, 1).transpose()));
            Complex* left = found.probes + probe * antennas;
            for (Index m = 0; m < antennas; ++m) left[m] = seen(symbol, m) - made(m, 0);
        }
    }
    std::copy(grid.dc.begin(), grid.dc.end(), found.dc);
    const Index size = sizes_.probes * antennas;
    *found.residual =
        static_cast<float>(energy({found.probes, 1, size, size, 1}) / static_cast<double>(size));
}

void SlottedPass::measure(const Stretch& stretch, const double* starts, bool fits,
                          const Prediction& known, const Measured& found) const {
    const Grid grid = grid_of(stretch, starts, known);
    if (grid.spectra.rows() == 0) return;
    const Index users = known.users();
    const Index count = subcarriers();
    Matrix outputs = Matrix::uninitialized(frame_len(), users);
    for (Index n = 0; n < count; ++n) {
        const Matrix some = multiply(column(grid, n), known.beams[n]);
        for (Index symbol = 0; symbol < sizes_.symbols; ++symbol) {
            copy_row(some, symbol, outputs, symbol * count + n);
        }
    }
    outputs = entry_product(outputs, grid.carriers, Take::kConjugate);
    Complexes heard(users);
    for (Index t = 0; t < known.headers.rows(); ++t) {
        for (Index k = 0; k < users; ++k) {
            heard[k] += times(outputs(header_at_[t], k), std::conj(known.headers(t, k)));
        }
    }
    const Settled fit = settle(outputs, heard, known.variance, points_,
                               [&](Matrix& readings) { smooth(readings); });

    copy_rows(fit.symbols, users, found.symbols);
    store_phases(fit.phase, found);
    if (fits) store_sums(grid, fit, known, found);
    const Reals powers = column_energies(outputs);
    Complexes opening(users);
    for (Index k = 0; k < users; ++k) {
        found.error[k] = fit.error[k];
        found.power[k] = powers[k] / static_cast<float>(frame_len());
        opening[k] = std::polar(fit.gain[k], found.opening[k]);
    }
    copy_rows(scale_columns(known.middle, opening), users, found.channel);
}

}  // namespace blindmimo::steady
