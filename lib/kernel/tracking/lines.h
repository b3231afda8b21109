// The twin of dsp/lines.py: a Kalman filter on a value and its rate of change.
#pragma once

#include <array>
#include <cmath>

#include "constants/lines.h"

namespace blindmimo::tracking {

struct Covariance {
    double value;
    double both;
    double rate;

    [[nodiscard]] Covariance spread_out(double time, double motion) const {
        const double gained = motion * std::abs(time);
        return {value + time * (2 * both + time * (rate + gained / 3)),
                both + time * (rate + gained / 2), rate + gained};
    }
};

struct Line {
    double value;
    double rate;
    Covariance covariance;

    [[nodiscard]] double at(double time) const { return value + rate * time; }

    [[nodiscard]] Line advanced(double time, double walk, double motion) const {
        Line later{at(time), rate, covariance.spread_out(time, motion)};
        later.covariance.value += walk * std::abs(time);
        return later;
    }

    [[nodiscard]] Line corrected(double middle, const std::array<double, 2>& seen,
                                 const std::array<double, 2>& variances, int steps) const {
        Line change{0, 0, covariance};
        Covariance& p = change.covariance;
        for (int part = 0; part < 2; ++part) {
            const double a = part == 0 ? 1 : 0;
            const double b = part == 0 ? middle : 1;
            const double innovation = seen[part] - (a * change.value + b * change.rate);
            const auto total = [&] {
                return a * a * p.value + 2 * a * b * p.both + b * b * p.rate + variances[part];
            };
            if (part < steps && innovation * innovation > constants::lines::kSurprise * total()) {
                (part == 0 ? p.value : p.rate) += innovation * innovation;
            }
            const double of_value = a * p.value + b * p.both;
            const double of_rate = a * p.both + b * p.rate;
            const double weight = 1 / total();
            change.value += of_value * weight * innovation;
            change.rate += of_rate * weight * innovation;
            p = {p.value - of_value * of_value * weight, p.both - of_value * of_rate * weight,
                 p.rate - of_rate * of_rate * weight};
        }
        return {value + change.value, rate + change.rate, p};
    }
};

}  // namespace blindmimo::tracking
