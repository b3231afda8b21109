#include "kernel/front_end/refit.h"

#include <optional>

#include "kernel/front_end/algebra.h"
#include "kernel/linalg.h"
#include "kernel/quality.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {

Refitted fit_users(const Signal& signal, const Detected& found, const Constellation& points,
                   const PhaseSmoother& smoother) {
    const Index users = found.filters.cols();
    const Reals noise_gains = column_energies(found.filters);
    const Matrix separated = multiply(found.filters.transpose(), signal.spectra);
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
