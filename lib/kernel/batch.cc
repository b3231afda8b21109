#include "kernel/batch.h"

#include <algorithm>
#include <cmath>
#include <limits>

#include "kernel/crew.h"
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
        for (Index k = 0; k < count; ++k) to[places[k]] = from[k];
    }
}

void store(const Findings& findings, const Frame& frame, const Results& results, Index index) {
    const Index users = results.users;
    const Index channel_size = frame.snapshots.cols * users;
    Complex* channel = results.channel + index * channel_size;
    scatter(findings.symbols, findings.users,
            results.symbols + index * frame.snapshots.rows * users, users);
    scatter(findings.channel, findings.users, channel, users);
    if (frame.unit != 1) {
        const auto restore = [&](float part) {
            constexpr double kMost = std::numeric_limits<float>::max();
            return static_cast<float>(std::clamp(part * frame.unit, -kMost, kMost));
        };
        for (Index i = 0; i < channel_size; ++i) {
            channel[i] = {restore(channel[i].real()), restore(channel[i].imag())};
        }
    }
    for (std::size_t k = 0; k < findings.users.size(); ++k) {
        const Index at = index * users + findings.users[k];
        results.active[at] = true;
        results.sinr_db[at] = -10 * std::log10(findings.variance[k]);
        results.cfo[at] = findings.cfo[k];
    }
    results.noise_power[index] = findings.noise_power * frame.unit * frame.unit;
    results.iterations[index] = findings.iterations;
    results.converged[index] = findings.converged;
    const Index traced = std::min(results.steps, static_cast<Index>(findings.objective.size()));
    for (Index step = 0; step < traced; ++step) {
        const Index at = index * results.steps + step;
        results.objective[at] = findings.objective[step] * findings.trace_unit;
        results.optimality[at] = findings.optimality[step] * findings.trace_unit;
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
    const auto run = [&](const auto& method) { return detect(frame, method); };
    store(std::visit(run, settings), frame, results, index);
    lap(Stage::kHeader);
}

}  // namespace

void detect_batch(const Settings& settings, const Batch& batch, const Results& results,
                  int threads) {
    for_each_index(batch.count, threads,
                   [&](Index index) { detect_one(settings, batch, results, index); });
}

}  // namespace blindmimo
