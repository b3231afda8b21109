#include "kernel/paper.h"

#include <algorithm>
#include <cmath>

#include "kernel/carrier.h"
#include "kernel/foreign.h"
#include "kernel/l3.h"
#include "kernel/linalg.h"
#include "kernel/quality.h"
#include "kernel/refined.h"
#include "kernel/simd/primitives.h"
#include "kernel/stopwatch.h"

namespace blindmimo {
namespace {

// The streams, of unit power. Records the iterations in `found`.
Matrix find_streams(const Frame& frame, const PaperSettings& settings, Streams& found) {
    // At unit energy, the gradient's square stays within float32's range.
    const double size = std::sqrt(frame.energy);
    const double gain = size * std::sqrt(static_cast<double>(settings.beamspace.size()));
    const Matrix beams = settings.beamspace.of_rows(frame.snapshots, static_cast<float>(1 / gain));
    lap(Stage::kBeamspace);
    const Matrix conditioned =
        settings.precondition ? precondition(beams, settings.start) : Matrix();
    lap(Stage::kSubspace);

    const Matrix& given = settings.precondition ? conditioned : beams;
    Ascent ascent =
        ascend(given, settings.start, settings.weights, settings.steps, settings.tolerance);
    found.iterations = static_cast<int>(ascent.objective.size());
    found.converged = ascent.converged;
    found.objective = std::move(ascent.objective);
    found.optimality = std::move(ascent.optimality);
    found.trace_unit = settings.precondition ? 1 : std::pow(size * frame.unit, 3);

    const Matrix estimate =
        settings.rounding ? rounding(given, ascent.estimate) : std::move(ascent.estimate);
    const Matrix streams = settings.precondition ? least_squares(beams, given, estimate)
                                                 : apply(Curve::kConjugate, dual_basis(estimate));
    lap(Stage::kL3);
    return scaled(unit_columns(streams), std::sqrt(static_cast<float>(streams.rows())));
}

// The paper's phase for each stream, which puts the reference symbol in its place.
Complexes onto_points(const Matrix& streams, const FrameLayout& layout) {
    if (layout.headers.rows() == 0) return find_phase(streams, layout.points);
    Complexes rotations(streams.cols());
    for (Index k = 0; k < streams.cols(); ++k) {
        const Complex apart = times(layout.headers(0, 0), std::conj(streams(0, k)));
        rotations[k] = std::polar(1.0F, std::arg(apart));
    }
    return rotations;
}

}  // namespace

Streams separate(const Frame& frame, const PaperSettings& settings, bool with_filters) {
    const FrameLayout& layout = settings.layout;
    Streams found;
    const Matrix streams = find_streams(frame, settings, found);
    const Index users = streams.cols();
    found.symbols = scale_columns(streams, onto_points(streams, layout));
    found.error = error_variance(found.symbols, layout.points);
    const Vector<bool> tone = is_narrowband(found.symbols, Vector<bool>(users, true));
    for (Index k = 0; k < users; ++k) {
        if (tone[k]) found.error[k] = std::max(found.error[k], 1.0F);
    }
    found.channel = fit_channel(frame.snapshots, found.symbols, Reals(users));
    if (with_filters) found.filters = apply(Curve::kConjugate, dual_basis(found.channel));
    found.cfo = Reals(users);
    const Matrix factor = orthonormalize(found.symbols).factor;
    const double explained = energy(multiply(found.channel, Matrix(factor.transpose())));
    found.noise_power = noise_left(frame, explained, users);
    return found;
}

}  // namespace blindmimo
