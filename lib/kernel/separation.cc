#include "kernel/separation.h"

#include <algorithm>
#include <cmath>
#include <tuple>

#include "constants/separation.h"
#include "kernel/carrier.h"
#include "kernel/foreign.h"
#include "kernel/linalg.h"
#include "kernel/modulus.h"
#include "kernel/quality.h"
#include "kernel/simd/primitives.h"
#include "kernel/stopwatch.h"

namespace blindmimo {
namespace {

using namespace constants::separation;

Matrix first_filters(const Matrix& streams, const Matrix& start, const Constellation& points,
                     int& steps) {
    const bool is_short =
        static_cast<float>(streams.cols()) > kShort * static_cast<float>(streams.rows());
    if (is_short || points.is_round()) {
        const Reals variance = moment_variance(multiply(streams, start), points);
        const auto below = [&](float bar) {
            return std::count_if(variance.begin(), variance.end(),
                                 [&](float each) { return each < bar; });
        };
        if (is_short && below(kFairStart) > streams.cols() / 2) return start.copy();
        if (points.is_round() && below(kReady * points.gap) == streams.cols()) return start.copy();
    }
    return constant_modulus(streams, polar(start, kRough), points, steps);
}

Matrix further_filters(const Matrix& streams, const Matrix& good, const Matrix& random,
                       const Constellation& points, int& steps) {
    const Index rank = good.rows();
    const Index found = good.cols();
    Matrix filters = Matrix::zeros(rank, rank);
    for (Index j = 0; j < rank; ++j) {
        for (Index k = 0; k < rank; ++k)
            filters(j, k) = k < found ? good(j, k) : random(j, k - found);
    }
    const Matrix basis = orthonormalize(filters).basis;
    const Matrix rest(basis.transpose().some_rows(found, rank - found).transpose());
    return multiply(rest, constant_modulus(multiply(streams, rest), Matrix::identity(rest.cols()),
                                           points, steps));
}

Fit lock(const Matrix& streams, const Matrix& filters, const RefinedSettings& settings,
         int& steps) {
    const Constellation& points = settings.layout.points;
    Matrix outputs = multiply(streams, filters);
    Reals cfo(filters.cols());
    if (settings.frequency_search) {
        cfo = find_frequency(outputs, points, settings.max_cfo, *settings.frequency_search);
        outputs = entry_product(outputs, carriers(cfo, streams.rows()), Take::kConjugate);
    }
    Matrix turned = scale_columns(filters, find_phase(outputs, points));
    lap(Stage::kCarrier);
    return fit_decisions(streams, std::move(turned), std::move(cfo), points, settings.max_cfo > 0,
                         steps);
}

// Takes from `apart` what lies along the first `count` rows of `basis`. Returns the norm² left.
float set_apart(Complex* apart, const Matrix& basis, Index count) {
    const Index rank = basis.cols();
    for (Index i = 0; i < count; ++i) {
        Complex overlap = 0;
        for (Index j = 0; j < rank; ++j) overlap += times(std::conj(basis(i, j)), apart[j]);
        for (Index j = 0; j < rank; ++j) apart[j] -= times(overlap, basis(i, j));
    }
    float left = 0;
    for (Index j = 0; j < rank; ++j) left += squared(apart[j]);
    return left;
}

Fit best_distinct(const Vector<Fit>& fits, float overlap) {
    struct Candidate {
        float variance;
        Index fit;
        Index column;
    };
    const Index rank = fits.front().filters.rows();
    Vector<Candidate> pool;
    pool.reserve(fits.size() * rank);
    for (Index f = 0; f < static_cast<Index>(fits.size()); ++f) {
        for (Index k = 0; k < fits[f].filters.cols(); ++k) {
            const float variance = fits[f].variance[k];
            if (std::isfinite(variance + fits[f].cfo[k])) pool.push_back({variance, f, k});
        }
    }
    std::sort(pool.begin(), pool.end(), [](const Candidate& a, const Candidate& b) {
        return std::tie(a.variance, a.fit, a.column) < std::tie(b.variance, b.fit, b.column);
    });

    Fit best;
    Matrix basis = Matrix::zeros(rank, rank);
    Matrix chosen = Matrix::zeros(rank, rank);
    Index count = 0;
    for (auto next = pool.begin(); next != pool.end() && count < rank; ++next) {
        const Fit& fit = fits[next->fit];
        Complex* apart = basis.row(count);
        for (Index j = 0; j < rank; ++j) apart[j] = chosen(count, j) = fit.filters(j, next->column);
        const float whole = set_apart(apart, basis, 0);
        const float left = set_apart(apart, basis, count);
        if (!(left > kDistinct * (1 - overlap) * whole)) continue;
        for (Index j = 0; j < rank; ++j) apart[j] /= std::sqrt(left);
        best.cfo.push_back(fit.cfo[next->column]);
        best.variance.push_back(next->variance);
        ++count;
    }
    best.filters = Matrix(chosen.view().some_rows(0, count).transpose());
    return best;
}

Indices good_streams(const Subspace& subspace, const Fit& fit, const Constellation& points,
                     float overlap) {
    Indices good;
    Reals noise;  // found only if some stream needs it
    for (Index k = 0; k < fit.filters.cols(); ++k) {
        if (!is_clean(fit.variance[k], points, overlap)) {
            if (noise.empty()) noise = subspace.noise_in(fit.filters);
            if (!is_explained(fit.variance[k], subspace.expected_variance(noise[k]))) continue;
        }
        good.push_back(k);
    }
    return good;
}

// The sources beyond K need not become good.
bool is_enough(const Matrix& streams, const Fit& fit, const Indices& good, Index users) {
    const auto count = static_cast<Index>(good.size());
    if (count == streams.cols() || count < users) return count == streams.cols();
    const Vector<bool> tone =
        is_narrowband(multiply(streams, fit.filters.columns(good)), Vector<bool>(count, true));
    return std::count(tone.begin(), tone.end(), false) >= users;
}

}  // namespace

Fit separate(const Subspace& subspace, const Matrix& start, const RefinedSettings& settings,
             int& all_steps, bool only_once) {
    const Matrix& streams = subspace.streams;
    const Constellation& points = settings.layout.points;
    const float overlap = subspace.overlap();
    int steps = 0;
    Matrix filters = first_filters(streams, start, points, steps);
    Vector<Fit> fits;
    while (true) {
        lap(Stage::kModulus);
        fits.push_back(lock(streams, filters, settings, steps));
        Fit best = best_distinct(fits, overlap);
        const Indices good = good_streams(subspace, best, points, overlap);
        const bool done = is_enough(streams, best, good, settings.layout.users());
        lap(Stage::kDecisions);
        if (done || only_once || fits.size() > settings.restarts.size() || steps >= kStepBudget) {
            all_steps += steps;
            return best;
        }
        const Matrix& random = settings.restarts[fits.size() - 1];
        filters = further_filters(streams, best.filters.columns(good), random, points, steps);
    }
}

}  // namespace blindmimo
