#include "kernel/tracking/observation.h"

#include <algorithm>
#include <cmath>
#include <numeric>
#include <utility>

#include "constants/basis.h"
#include "constants/observation.h"

namespace blindmimo::tracking {
namespace {

using namespace constants::observation;

float level_of(const Matrix& samples) {
    return static_cast<float>(total_energy(samples) /
                              static_cast<double>(samples.rows() * samples.cols()));
}

void clear_row(Matrix& samples, Index row) {
    std::fill_n(samples.row(row), samples.stride(), Complex{});
}

// Zeroes impulses and what is no number. Gives whether there were any, and the peak of the rest.
std::pair<bool, float> blank(Complex* snapshots, Index count, Index antennas) {
    Reals peaks(count);
    bool spoilt = false;
    const auto zero = [&](Index row) {
        std::fill_n(snapshots + row * antennas, antennas, Complex{});
        peaks[row] = 0;
        spoilt = true;
    };
    for (Index row = 0; row < count; ++row) {
        const auto* parts = reinterpret_cast<const float*>(snapshots + row * antennas);
        bool finite = true;
        float peak = 0;
        for (Index i = 0; i < 2 * antennas; ++i) {
            finite &= std::isfinite(parts[i]);
            peak = std::max(peak, std::abs(parts[i]));
        }
        peaks[row] = peak;
        if (!finite) zero(row);
    }
    Reals sorted = peaks;
    const auto rank = sorted.end() - 1 - std::min<Index>(kImpulseSnapshots, count / 4);
    std::nth_element(sorted.begin(), rank, sorted.end());
    const double usual = *rank;
    if (usual > 0 && usual * kImpulse < *std::max_element(rank, sorted.end())) {
        for (Index row = 0; row < count; ++row) {
            if (peaks[row] > kBlanked * usual) zero(row);
        }
    }
    return {spoilt, *std::max_element(peaks.begin(), peaks.end())};
}

}  // namespace

double total_energy(const Matrix& matrix) {
    const Reals energies = column_energies(matrix);
    return std::accumulate(energies.begin(), energies.end(), 0.0);
}

void DelayBasis::at(double late, Index shape, float* values) const {
    using constants::basis::kSlack;
    using constants::basis::kSteps;
    const double held = std::isnan(late) ? 0 : std::clamp(late, 0.5 - kSlack, kSlack - 0.5);
    const double place = (kSlack - held) * kSteps;
    const auto row = static_cast<Index>(place);
    const auto share = static_cast<float>(place - static_cast<double>(row));
    const float* from = table.data() + shape * (static_cast<Index>(table.size()) / shapes) + row;
    for (Index i = 0; i < taps(); ++i, from += kSteps / rate) {
        values[i] = from[0] + share * (from[1] - from[0]);
    }
}

Observation observe(const Source& source, const Block& block, double gain, const Matrix& dc,
                    float level, bool may_rescale) {
    const Index margin = 2 * block.basis->reach;
    const Index count = block.length() + 2 * margin;
    const Index antennas = source.snapshots.cols;
    const Index held = source.snapshots.rows;
    const Index first = (block.first - margin) * source.sps - source.lead - source.origin;
    const Index size = (count - 1) * source.sps + static_cast<Index>(source.taps.front().size());
    constexpr Index kSpare = kAlignment / sizeof(Complex);  // that a load may read beyond its row
    Complexes copy;
    const auto make_copy = [&] {
        copy.resize(size * antennas + kSpare);
        const Index low = std::max<Index>(first, 0);
        if (const Index high = std::min(first + size, held); low < high) {
            std::copy_n(source.snapshots.data + low * antennas, (high - low) * antennas,
                        &copy[(low - first) * antennas]);
        }
    };
    const auto decimated = [&] {
        const Complex* window =
            copy.empty() ? source.snapshots.data + first * antennas : copy.data();
        Matrix samples = decimate({window, size, antennas, antennas, 1}, source.taps, source.sps,
                                  count, static_cast<float>(gain), dc);
        for (Index row = 0; !copy.empty() && row < block.rows(); ++row) {
            const Index place = first + source.lead + row * source.sps / block.basis->rate;
            if (place < 0 || place >= held) clear_row(samples, row);
        }
        const float power = level_of(samples);
        return Observation{block, std::move(samples), power, false, 1};
    };
    if (first < 0 || (first + size) * antennas + kSpare > held * antennas) make_copy();
    Observation seen = decimated();
    if (seen.level > 1 / (kRange * kRange) && seen.level < std::min(kJump * level, kRange * kRange))
        return seen;
    if (copy.empty()) make_copy();
    const auto [spoilt, peak] = blank(copy.data(), size, antennas);
    if (spoilt) seen = decimated();
    seen.spoilt = spoilt;
    if (peak * gain > kRange || (may_rescale && peak > 0 && peak * gain < 1 / kRange)) {
        int exponent = 0;
        std::frexp(peak, &exponent);
        seen.rescale = std::ldexp(1.0, -std::clamp(exponent, -kMostExponent, kMostExponent)) / gain;
    }
    return seen;
}

}  // namespace blindmimo::tracking
