#include "kernel/refined.h"

#include <algorithm>
#include <cmath>

#include "constants/refined.h"
#include "kernel/denoising.h"
#include "kernel/linalg.h"
#include "kernel/quality.h"
#include "kernel/separation.h"
#include "kernel/simd/primitives.h"
#include "kernel/sparsity.h"
#include "kernel/stopwatch.h"

namespace blindmimo {
namespace {

using namespace constants::refined;

// The streams that are users, still in no particular order or rotation.
struct Assessed {
    Matrix outputs;  // (T, n)
    Matrix mixing;   // (r, n): their channels within the subspace
    Reals variance;
    Reals cfo;
};

Assessed assess(const Subspace& subspace, const Fit& fit, const Constellation& points) {
    const Index rank = subspace.streams.cols();
    const Index count = fit.filters.cols();
    const float overlap = static_cast<float>(rank) / static_cast<float>(subspace.streams.rows());
    const auto clean = [&](float variance) { return is_clean(variance, points, overlap); };
    const Outputs outputs(subspace.streams, fit);
    SoftDecisions soft = soft_decisions(outputs.symbols(), points, fit.variance);
    Reals variance(count);
    for (Index k = 0; k < count; ++k) variance[k] = soft.variance(k);

    Vector<bool> found(count, true);
    if (!std::all_of(variance.begin(), variance.end(), clean)) {
        const Reals likelihood =
            soft_decisions(outputs.symbols(), points, fit.variance, true).likelihood;
        const Reals nats = evidence(outputs.symbols(), likelihood, fit.variance, points);
        Reals noise = subspace.noise_in(fit.filters);
        for (Index k = 0; k < count; ++k) {
            found[k] =
                clean(variance[k]) || is_user(nats[k], noise[k], subspace.basis.rows(), rank);
            noise[k] = subspace.expected_variance(noise[k]);
        }
        variance = honest_variance(outputs.symbols(), std::move(variance), noise, points, overlap);
    }

    Complexes phases(count);
    for (Index k = 0; k < count; ++k) phases[k] = outputs.first_phase(k);
    const Matrix sent = outputs.as_received(std::move(soft.mean));
    Assessed streams{outputs.symbols().copy(),
                     scale_columns(fit_channel(subspace.streams, sent, soft.doubt), phases),
                     {},
                     {}};
    Indices kept;
    for (Index k = 0; k < count; ++k) {
        if (!found[k]) continue;
        kept.push_back(k);
        streams.variance.push_back(variance[k]);
        streams.cfo.push_back(fit.cfo[k]);
    }
    if (static_cast<Index>(kept.size()) < count) {
        streams.outputs = streams.outputs.columns(kept);
        streams.mixing = streams.mixing.columns(kept);
    }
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

Streams separate(const Frame& frame, const RefinedSettings& settings) {
    const FrameLayout& layout = settings.layout;
    Subspace subspace = signal_subspace(frame, settings.sketch);
    lap(Stage::kSubspace);
    Streams result;
    result.noise_power = subspace.noise_power;
    if (subspace.streams.cols() == 0) return result;
    Matrix start = sparse_start(subspace, settings.beamspace, result.iterations);
    denoise(frame, subspace, start, settings.beamspace);
    lap(Stage::kSubspace);
    const Separation separation = separate(subspace, start, settings);
    Assessed streams = assess(subspace, separation.fit, layout.points);
    result.iterations += separation.steps;
    const auto resolved = [&](float variance) { return is_resolved(variance, layout.points); };
    result.converged = separation.converged ||
                       (subspace.noise_power == 0 &&
                        std::all_of(streams.variance.begin(), streams.variance.end(), resolved));

    const Vector<bool> tone = is_tone(streams.outputs);
    for (Index k = 0; k < streams.outputs.cols(); ++k) {
        if (!tone[k]) continue;
        streams.variance[k] = std::max(streams.variance[k], 1.0F);
        result.converged = false;
    }
    result.channel =
        multiply(subspace.basis, multiply(subspace.factor.transpose(), streams.mixing));
    result.symbols = std::move(streams.outputs);
    result.error = std::move(streams.variance);
    result.cfo = std::move(streams.cfo);
    return result;
}

}  // namespace blindmimo
