#include "kernel/refined.h"

#include <algorithm>
#include <cmath>

#include "constants/refined.h"
#include "kernel/cancellation.h"
#include "kernel/denoising.h"
#include "kernel/interference.h"
#include "kernel/linalg.h"
#include "kernel/quality.h"
#include "kernel/separation.h"
#include "kernel/simd/primitives.h"
#include "kernel/sparsity.h"
#include "kernel/stopwatch.h"

namespace blindmimo {
namespace {

using namespace constants::refined;

// Each carrier at the frame's first symbol, or its inverse for a `sign` of −1.
Complexes first_phases(const Reals& cfo, Index frame_len, double sign) {
    Complexes phases;
    for (const float each : cfo) {
        phases.emplace_back(
            std::polar(1.0, sign * kPi * each * static_cast<double>(1 - frame_len)));
    }
    return phases;
}

Streams as_streams(Assessment found, int steps, bool with_filters) {
    const Subspace& subspace = found.subspace;
    const Reals& cfo = found.fit.cfo;
    const Index frame_len = subspace.streams.rows();
    Streams streams;
    streams.noise_power = subspace.noise_power;
    streams.taps = static_cast<int>(subspace.streams.cols());
    streams.iterations = steps;
    streams.converged = found.complete;
    if (cfo.empty()) return streams;
    const Matrix mixing = scale_columns(fit_channel(subspace.streams, found.sent, found.doubt),
                                        first_phases(cfo, frame_len, 1));
    streams.channel = multiply(subspace.basis, multiply(subspace.factor.transpose(), mixing));
    if (with_filters) {
        streams.filters = subspace.in_antennas(
            scale_columns(found.fit.filters, first_phases(cfo, frame_len, -1)));
    }
    streams.symbols = std::move(found.outputs);
    streams.error = std::move(found.error);
    streams.cfo = std::move(found.fit.cfo);
    return streams;
}

}  // namespace

Matrix fit_channel(const View& streams, const Matrix& sent, const Reals& doubt) {
    Matrix gram = multiply(sent.transpose(), sent, Take::kConjugate);
    for (Index k = 0; k < gram.cols(); ++k) {
        gram(k, k) += (doubt[k] + kRidge) * static_cast<float>(sent.rows());
    }
    const Matrix root = cholesky(gram).inverse;
    const Matrix inverse = multiply(root, Matrix(root.adjoint()));
    return multiply(multiply(streams.transpose(), sent, Take::kConjugate), inverse);
}

Streams separate(const Frame& frame, const RefinedSettings& settings, bool with_filters) {
    const Constellation& points = settings.layout.points;
    const Index users = settings.layout.users();
    Subspace subspace = signal_subspace(frame, settings.sketch);
    const Index rank = subspace.streams.cols();
    const bool coloured = rank > 0 && is_coloured(frame, subspace);
    lap(Stage::kSubspace);
    if (rank == 0) {
        Streams nobody;
        nobody.noise_power = subspace.noise_power;
        return nobody;
    }
    int steps = 0;
    Matrix start = sparse_start(subspace, settings.beamspace, steps);
    denoise(frame, subspace, start, settings.beamspace);
    lap(Stage::kSubspace);
    Fit fit = separate(subspace, start, settings, steps, coloured);
    Assessment found = find_users(std::move(subspace), std::move(fit), points, users);
    if (coloured || (rank == users && !found.has_all(users))) {
        lap(Stage::kDecisions);
        found = cancel_interference(frame, std::move(found), coloured, settings, steps);
    }
    if (found.subspace.noise_power == 0 && !found.complete) {
        const Vector<bool> shown = shows_points(found.outputs, found.error, points);
        found.complete = std::find(shown.begin(), shown.end(), false) == shown.end();
    }
    return as_streams(std::move(found), steps, with_filters);
}

}  // namespace blindmimo
