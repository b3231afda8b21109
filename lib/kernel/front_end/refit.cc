#include "kernel/front_end/refit.h"

#include <optional>

#include "constants/refit.h"
#include "kernel/front_end/algebra.h"
#include "kernel/linalg.h"
#include "kernel/quality.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

// The adjoints of the MMSE filters, (M, r), each scaled to unit gain.
Matrix separating_filters(const Detected& found) {
    Matrix gram = multiply(found.channel.adjoint(), found.channel);
    for (Index k = 0; k < gram.cols(); ++k) gram(k, k) += found.noise_power;
    const Matrix filters =
        multiply(found.channel, ridge_inverse(std::move(gram), constants::refit::kRidge));
    Complexes scales = column_dots(filters, found.channel);
    for (Complex& scale : scales) scale = 1 / (scale.real() + kTiny);
    return scale_columns(filters, scales);
}

}  // namespace

Refitted fit_users(const Signal& signal, const Detected& found, const Constellation& points,
                   const PhaseSmoother& smoother) {
    const Index users = found.channel.cols();
    const Matrix filters = separating_filters(found);
    const Reals noise_gains = column_energies(filters);
    const Matrix separated = multiply(filters.adjoint(), signal.spectra);
    const MatchedFilter* matched = signal.matched;
    Refitted result{{}, matched != nullptr ? matched->delays(separated) : Reals(users)};
    std::optional<Span> span;
    if (matched == nullptr) span.emplace(separated);
    for (Index k = 0; k < users; ++k) {
        const float cfo = found.cfo[k];
        if (matched != nullptr) {
            span.emplace(matched->streams(separated, k, result.delays[k], cfo, signal.clock));
        }
        Equalised fit = equalise(*span, found.symbols[k], cfo, points, smoother);
        const float overlap = static_cast<float>(users) / static_cast<float>(fit.symbols.size());
        fit.variance = honest_variance(Matrix(as_row(fit.symbols).transpose()), {fit.variance},
                                       {noise_gains[k] * found.noise_power}, points, overlap)[0];
        result.users.push_back(std::move(fit));
    }
    return result;
}

}  // namespace blindmimo
