#include "kernel/paper.h"

#include <algorithm>
#include <cmath>

#include "kernel/header.h"
#include "kernel/l3.h"
#include "kernel/linalg.h"
#include "kernel/quality.h"
#include "kernel/refined.h"
#include "kernel/simd/primitives.h"
#include "kernel/stopwatch.h"

namespace blindmimo {
namespace {

// The streams, of unit power. Records the iterations in `findings`.
Matrix find_streams(const Frame& frame, const PaperSettings& settings, Findings& findings) {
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
    findings.iterations = static_cast<int>(ascent.objective.size());
    findings.converged = ascent.converged;
    findings.objective = std::move(ascent.objective);
    findings.optimality = std::move(ascent.optimality);
    findings.trace_unit = settings.precondition ? 1 : std::pow(size * frame.unit, 3);

    const Matrix estimate =
        settings.rounding ? rounding(given, ascent.estimate) : std::move(ascent.estimate);
    const Matrix streams = settings.precondition ? least_squares(beams, given, estimate)
                                                 : apply(Curve::kConjugate, dual_basis(estimate));
    lap(Stage::kL3);
    return scaled(unit_columns(streams), std::sqrt(static_cast<float>(streams.rows())));
}

}  // namespace

Findings detect(const Frame& frame, const PaperSettings& settings) {
    const FrameLayout& layout = settings.layout;
    Findings findings;
    const Matrix streams = find_streams(frame, settings, findings);
    const Index users = streams.cols();
    Resolution resolution = resolve_by_reference(streams, layout);
    findings.users = std::move(resolution.users);
    findings.symbols = scale_columns(streams, resolution.turns);

    findings.variance = error_variance(findings.symbols, layout.points);
    const Vector<bool> tone = is_tone(findings.symbols);
    for (Index k = 0; k < users; ++k) {
        float& variance = findings.variance[k];
        const float error = header_error(findings.symbols, k, findings.users[k], layout);
        if (tone[k] || is_misfit(error, variance, layout)) variance = std::max(variance, 1.0F);
    }
    findings.channel = fit_channel(frame.snapshots, findings.symbols, Reals(users));
    findings.cfo = Reals(users);
    const Matrix factor = orthonormalize(findings.symbols).factor;
    const double explained = energy(multiply(findings.channel, Matrix(factor.transpose())));
    findings.noise_power = noise_left(frame, explained, users);
    return findings;
}

}  // namespace blindmimo
