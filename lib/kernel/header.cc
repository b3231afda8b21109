#include "kernel/header.h"

#include <cmath>

#include "kernel/assignment.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {

Resolution resolve_by_reference(const Matrix& streams, const FrameLayout& layout) {
    const Matrix& headers = layout.headers;
    const Index count = streams.cols();
    const Index users = headers.cols();
    Complexes turns(count);
    Vector<double> cost(count * users);
    for (Index k = 0; k < count; ++k) {
        turns[k] = std::polar(1.0F, std::arg(times(headers(0, 0), std::conj(streams(0, k)))));
        for (Index t = 1; t < headers.rows(); ++t) {
            const Complex symbol = times(streams(t, k), turns[k]);
            for (Index u = 0; u < users; ++u)
                cost[k * users + u] += squared(symbol - headers(t, u));
        }
    }
    return {linear_assignment(cost, count, users), std::move(turns)};
}

// |turn · y − h|² = |y|² + |h|² − 2 Re(turn · y · conj(h)), and |y|² is the same for every user.
Resolution resolve_jointly(const Matrix& streams, const FrameLayout& layout,
                           const Reals& variance) {
    const Matrix& headers = layout.headers;
    const Index count = streams.cols();
    const Index users = headers.cols();
    Complexes rotations(layout.points.symmetry, 1);
    const Complex step = Complex(std::polar(1.0, 2 * kPi / layout.points.symmetry));
    for (std::size_t i = 1; i < rotations.size(); ++i) rotations[i] = times(rotations[i - 1], step);

    const View heads = streams.view().some_rows(0, headers.rows()).transpose();
    const Matrix matches = multiply(heads, headers, Take::kConjugate);
    const Reals energies = column_energies(headers);
    const auto best_turn = [&](Complex match) {
        Complex best = 1;
        for (const Complex turn : rotations) {
            best = times(turn, match).real() > times(best, match).real() ? turn : best;
        }
        return best;
    };
    Vector<double> cost(count * users);
    for (Index k = 0; k < count; ++k) {
        for (Index u = 0; u < users; ++u) {
            const double match = times(best_turn(matches(k, u)), matches(k, u)).real();
            cost[k * users + u] = (energies[u] - 2 * match) / variance[k];
        }
    }
    Resolution resolution{linear_assignment(cost, count, users), Complexes(count)};
    for (Index k = 0; k < count; ++k)
        resolution.turns[k] = best_turn(matches(k, resolution.users[k]));
    return resolution;
}

float header_error(const Matrix& symbols, Index stream, Index user, const FrameLayout& layout) {
    float error = 0;
    for (Index t = 0; t < layout.headers.rows(); ++t) {
        error += squared(symbols(t, stream) - layout.headers(t, user));
    }
    return error;
}

}  // namespace blindmimo
