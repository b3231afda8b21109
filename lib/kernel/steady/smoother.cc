#include "kernel/steady/smoother.h"

#include <algorithm>
#include <cmath>

#include "constants/pulsed.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"

namespace blindmimo::steady {

using namespace constants::pulsed;

Smoother::Smoother(Index length)
    : line_(Matrix::zeros(2, length)),
      slow_(Matrix::zeros(std::min<Index>(kSlowTerms, length - 1), length)),
      wandering_(length) {
    const auto count = static_cast<double>(length);
    for (Index t = 0; t < length; ++t) {
        const double time = static_cast<double>(t) + 0.5;
        line_(0, t) = static_cast<float>(1 / std::sqrt(count));
        line_(1, t) =
            static_cast<float>((time - count / 2) * std::sqrt(12 / (count * (count * count - 1))));
        for (Index term = 0; term < slow_.rows(); ++term) {
            const double angle = kPi * static_cast<double>(term + 1) * time / count;
            slow_(term, t) = static_cast<float>(std::sqrt(2 / count) * std::cos(angle));
        }
    }
}

void Smoother::smooth(Matrix& readings) const {
    const Matrix seen = apply(Curve::kReal, readings);
    readings = multiply(line_.transpose(), multiply(line_, seen));
    const Matrix rest = blend(seen, 1, readings, -1);
    const Reals slow = column_energies(multiply(slow_, rest));
    const Reals all = column_energies(rest);
    for (Index k = 0; k < seen.cols(); ++k) {
        if (!(slow[k] * static_cast<float>(seen.rows()) > kWandering * all[k])) continue;
        Reals own(seen.rows());
        for (Index t = 0; t < seen.rows(); ++t) own[t] = seen(t, k).real();
        own = wandering_.smooth(own).phase;
        for (Index t = 0; t < seen.rows(); ++t) readings(t, k) = own[t];
    }
}

Reals Smoother::slopes(const Matrix& phases) const {
    const Matrix line = multiply(line_, phases);
    const float step = 2 * line_(1, 0).real() / static_cast<float>(1 - phases.rows());
    Reals rises(phases.cols());
    for (Index k = 0; k < phases.cols(); ++k) rises[k] = line(1, k).real() * step;
    return rises;
}

}  // namespace blindmimo::steady
