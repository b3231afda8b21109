#include "kernel/foreign.h"

#include <algorithm>
#include <cmath>

#include "constants/foreign.h"
#include "constants/quality.h"
#include "kernel/linalg.h"
#include "kernel/quality.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

using namespace constants::foreign;

Reals correlation(const Matrix& outputs) {
    const Complexes lagged = column_dots(outputs, outputs, 1);
    Reals sizes = column_energies(outputs);
    for (Index k = 0; k < outputs.cols(); ++k) {
        sizes[k] = std::abs(lagged[k]) / (sizes[k] + constants::quality::kLeastPower);
    }
    return sizes;
}

// |y|² less its mean.
Matrix power_changes(const Matrix& outputs) {
    Matrix power = entry_product(outputs, outputs, Take::kConjugate);
    const Complexes sums = column_sums(power);
    for (Index t = 0; t < power.rows(); ++t) {
        for (Index k = 0; k < power.cols(); ++k) {
            power(t, k) -= sums[k] / static_cast<float>(power.rows());
        }
    }
    return power;
}

std::pair<float, float> kurtosis_range(float expected, const Constellation& points,
                                       Index frame_len) {
    const float usual = 2 - (2 - points.kurtosis) / ((1 + expected) * (1 + expected));
    const float margin = kKurtosisMargin * (usual - 1) / std::sqrt(static_cast<float>(frame_len));
    return {usual - margin, usual + margin};
}

}  // namespace

Vector<bool> is_narrowband(const Matrix& outputs, const Vector<bool>& clean) {
    const Reals seen = correlation(outputs);
    const float chance = std::sqrt(kChance / static_cast<float>(outputs.rows()));
    Reals flatness;  // found only if some stream needs it
    Vector<bool> narrowband(outputs.cols());
    for (Index k = 0; k < outputs.cols(); ++k) {
        if (seen[k] <= chance) continue;
        if (flatness.empty()) flatness = kurtosis(outputs);
        const float echo = std::min(std::sqrt(std::max(flatness[k] - 1, 0.0F)), kEchoCorrelation);
        narrowband[k] = seen[k] > (clean[k] ? kToneCorrelation : echo);
    }
    return narrowband;
}

Vector<bool> is_gaussian(const Matrix& outputs, const Reals& expected,
                         const Constellation& points) {
    const Reals seen = kurtosis(outputs);
    const Reals unsteadiness = correlation(power_changes(outputs));
    Vector<bool> gaussian(outputs.cols());
    for (Index k = 0; k < outputs.cols(); ++k) {
        const float most = kurtosis_range(expected[k], points, outputs.rows()).second;
        gaussian[k] = unsteadiness[k] < kSteadyPower && seen[k] > std::max(most, kLeastGaussian);
    }
    return gaussian;
}

Vector<bool> is_flat(const Matrix& outputs, const Constellation& points) {
    Vector<bool> flat(outputs.cols());
    if (points.is_round()) return flat;
    const Reals seen = kurtosis(outputs);
    const float least = kurtosis_range(0, points, outputs.rows()).first;
    for (Index k = 0; k < outputs.cols(); ++k) flat[k] = seen[k] < least;
    return flat;
}

}  // namespace blindmimo
