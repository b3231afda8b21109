#include "kernel/header.h"

#include <algorithm>
#include <cmath>

#include "constants/header.h"
#include "kernel/assignment.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

using namespace constants::header;

bool is_misfit(const Matrix& symbols, Index stream, const Names& names, float error,
               const FrameLayout& layout) {
    const Matrix& headers = layout.headers;
    float misfit = 0;
    for (Index t = 0; t < headers.rows(); ++t) {
        const Complex symbol = times(symbols(t, stream), names.rotations[stream]);
        misfit += squared(symbol - headers(t, names.users[stream]));
    }
    const float explained = (static_cast<float>(headers.rows()) + kHeaderMisfit) * error;
    return misfit > std::max(explained, layout.points.gap / 2);
}

}  // namespace

// |r · y − h|² = |y|² + |h|² − 2 Re(r · y · conj(h)), and |y|² is the same for every user.
Names by_header(const Matrix& symbols, const Reals& error, const FrameLayout& layout, bool rotate) {
    const Matrix& headers = layout.headers;
    const Index count = symbols.cols();
    const Index users = headers.cols();
    Complexes rotations(rotate ? layout.points.symmetry : 1, 1);
    const Complex step = Complex(std::polar(1.0, 2 * kPi / layout.points.symmetry));
    for (std::size_t i = 1; i < rotations.size(); ++i) rotations[i] = times(rotations[i - 1], step);

    const View heads = symbols.view().some_rows(0, headers.rows()).transpose();
    const Matrix matches = multiply(heads, headers, Take::kConjugate);
    const Reals energies = column_energies(headers);
    const auto best_rotation = [&](Complex match) {
        Complex best = 1;
        for (const Complex each : rotations) {
            best = times(each, match).real() > times(best, match).real() ? each : best;
        }
        return best;
    };
    Vector<double> cost(count * users);
    for (Index k = 0; k < count; ++k) {
        for (Index u = 0; u < users; ++u) {
            const double match = times(best_rotation(matches(k, u)), matches(k, u)).real();
            cost[k * users + u] = (energies[u] - 2 * match) / (rotate ? error[k] : 1);
        }
    }
    Names names{linear_assignment(cost, count, users), Complexes(count), Vector<bool>(count)};
    for (Index k = 0; k < count; ++k) {
        names.rotations[k] = best_rotation(matches(k, names.users[k]));
        names.misfit[k] = is_misfit(symbols, k, names, error[k], layout);
    }
    return names;
}

}  // namespace blindmimo
