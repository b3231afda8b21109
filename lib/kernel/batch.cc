#include "kernel/batch.h"

#include <algorithm>
#include <cmath>
#include <cstring>
#include <limits>
#include <numeric>

#include "kernel/crew.h"
#include "kernel/header.h"
#include "kernel/paper.h"
#include "kernel/refined.h"
#include "kernel/simd/primitives.h"
#include "kernel/stopwatch.h"

namespace blindmimo {
namespace {

// Within these energies, the stages' squares of strong and weak directions all fit float32.
constexpr double kLeastEnergy = 1e-12;
constexpr double kMostEnergy = 1e24;

// The largest real or imaginary part in size, and infinity if any is not finite.
float peak(const View& snapshots) {
    float most = 0;
    for (Index t = 0; t < snapshots.rows; ++t) {
        for (Index m = 0; m < snapshots.cols; ++m) {
            const Complex sample = snapshots(t, m);
            if (!std::isfinite(sample.real()) || !std::isfinite(sample.imag())) return HUGE_VALF;
            most = std::max({most, std::abs(sample.real()), std::abs(sample.imag())});
        }
    }
    return most;
}

Matrix divided(const View& snapshots, double unit) {
    Matrix copy(snapshots);
    for (Index t = 0; t < copy.rows(); ++t) {
        for (Index m = 0; m < copy.cols(); ++m) {
            copy(t, m) = Complex(std::complex<double>(copy(t, m)) * (1 / unit));
        }
    }
    return copy;
}

// Puts each column of `found` in its user's column of a contiguous array.
void scatter(const Matrix& found, const Indices& users, Complex* to, Index width) {
    const Index* places = users.data();
    const Index count = found.cols();
    for (Index row = 0; row < found.rows(); ++row, to += width) {
        const Complex* from = found.row(row);
        for (Index k = 0; k < count; ++k) std::memcpy(to + places[k], from + k, sizeof(Complex));
    }
}

// Multiplies by `unit`, and clips what float32 cannot hold.
void restore(Complex* entries, Index count, double unit) {
    if (unit == 1) return;
    const auto times_unit = [&](float part) {
        constexpr double kMost = std::numeric_limits<float>::max();
        return static_cast<float>(std::clamp(part * unit, -kMost, kMost));
    };
    for (Index i = 0; i < count; ++i) {
        entries[i] = {times_unit(entries[i].real()), times_unit(entries[i].imag())};
    }
}

// The paper's rule has set the phase already, and its `converged` tells of the iteration alone.
Indices name(Streams& streams, const FrameLayout& layout, bool papers_rule) {
    if (streams.error.empty() || layout.headers.rows() == 0) {
        Indices as_found(streams.error.size());
        std::iota(as_found.begin(), as_found.end(), 0);
        return as_found;
    }
    Names names = by_header(streams.symbols, streams.error, layout, !papers_rule);
    streams.symbols = scale_columns(streams.symbols, names.rotations);
    if (streams.filters.rows() > 0)
        streams.filters = scale_columns(streams.filters, names.rotations);
    for (std::size_t k = 0; k < names.users.size(); ++k) {
        names.rotations[k] = std::conj(names.rotations[k]);
        if (!names.misfit[k]) continue;
        streams.error[k] = std::max(streams.error[k], 1.0F);
        streams.converged = streams.converged && papers_rule;
    }
    streams.channel = scale_columns(streams.channel, names.rotations);
    return std::move(names.users);
}

void store(const Streams& streams, const Indices& rows, const Frame& frame, const Results& results,
           Index index) {
    const Index users = results.users;
    const Index size = frame.snapshots.cols * users;
    scatter(streams.symbols, rows, results.symbols + index * frame.snapshots.rows * users, users);
    scatter(streams.channel, rows, results.channel + index * size, users);
    restore(results.channel + index * size, size, frame.unit);
    if (results.filters != nullptr) {
        scatter(streams.filters, rows, results.filters + index * size, users);
        restore(results.filters + index * size, size, 1 / frame.unit);
    }
    for (std::size_t k = 0; k < rows.size(); ++k) {
        const Index at = index * users + rows[k];
        results.active[at] = true;
        results.sinr_db[at] = -10 * std::log10(streams.error[k]);
        results.cfo[at] = streams.cfo[k];
    }
    results.noise_power[index] = streams.noise_power * frame.unit * frame.unit;
    results.taps[index] = streams.taps;
    results.iterations[index] = streams.iterations;
    results.converged[index] = streams.converged;
    const Index traced = std::min(results.steps, static_cast<Index>(streams.objective.size()));
    for (Index step = 0; step < traced; ++step) {
        const Index at = index * results.steps + step;
        results.objective[at] = streams.objective[step] * streams.trace_unit;
        results.optimality[at] = streams.optimality[step] * streams.trace_unit;
    }
}

void detect_one(const Settings& settings, const Batch& batch, const Results& results, Index index) {
    start_stopwatch();
    const View snapshots = batch[index];
    Frame frame{snapshots, energy(snapshots)};
    Matrix copy;
    if (!(frame.energy > kLeastEnergy && frame.energy < kMostEnergy)) {
        const float most = peak(snapshots);
        if (most == 0 || std::isinf(most)) return;
        const double unit = std::ldexp(1.0, std::ilogb(most));  // a power of two divides exactly
        copy = divided(snapshots, unit);
        frame = {copy, energy(copy), unit};
    }
    lap(Stage::kSubspace);
    const auto run = [&](const auto& method) {
        Streams streams = separate(frame, method, results.filters != nullptr);
        const Indices rows =
            name(streams, method.layout, std::holds_alternative<PaperSettings>(settings));
        store(streams, rows, frame, results, index);
    };
    std::visit(run, settings);
    lap(Stage::kHeader);
}

}  // namespace

void detect_batch(const Settings& settings, const Batch& batch, const Results& results,
                  int threads) {
    for_each_index(batch.count, threads,
                   [&](Index index) { detect_one(settings, batch, results, index); });
}

}  // namespace blindmimo
