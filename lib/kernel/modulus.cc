#include "kernel/modulus.h"

#include <algorithm>

#include "constants/modulus.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

using namespace constants::modulus;

Matrix kurtosis_step(const Matrix& streams, const Matrix& filters, const Constellation& points) {
    const Matrix outputs = multiply(streams, filters);
    Matrix shaped = apply(Curve::kKurtosis, outputs);
    if (points.symmetry == 2) {
        const Matrix mirrored = apply(Curve::kConjugate, outputs);
        Complexes moments = column_dots(mirrored, outputs);
        for (Complex& moment : moments) moment /= static_cast<float>(streams.rows());
        shaped = combine_columns(shaped, Complexes(moments.size(), 1), mirrored, moments);
    }
    // The streams are white, so damping · outputs adds damping · T · filters to the product.
    const float damping = kDamping * static_cast<float>(streams.cols()) * (2 - points.kurtosis);
    const Matrix gradient = blend(multiply(streams.adjoint(), shaped), 1, filters, damping);
    return polar(unit_columns(gradient), kRough);
}

Matrix modulus_step(const Matrix& streams, const Matrix& filters) {
    const Matrix phases = apply(Curve::kPhase, multiply(streams, filters));
    const Matrix fitted = unit_columns(multiply(streams.adjoint(), phases));
    return unit_columns(blend(filters, 1 - kRelaxation, fitted, kRelaxation));
}

}  // namespace

Matrix constant_modulus(const Matrix& streams, Matrix filters, const Constellation& points,
                        int& steps) {
    const auto repeat = [&](int most, const auto& step) {
        for (int count = 0; count < most; ++count) {
            const Matrix before = std::exchange(filters, step());
            ++steps;
            if (movement(before, filters) < kSettled) break;
        }
    };
    repeat(kMaxUnitarySteps, [&] { return kurtosis_step(streams, filters, points); });
    if (points.is_round() && points.symmetry > 2) {
        repeat(kMaxFreeSteps, [&] { return modulus_step(streams, filters); });
    }
    return filters;
}

}  // namespace blindmimo
