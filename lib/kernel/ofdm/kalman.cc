#include "kernel/ofdm/kalman.h"

#include <algorithm>
#include <cmath>

#include "constants/kalman.h"
#include "constants/linalg.h"

namespace blindmimo::ofdm {
namespace {

using namespace constants::kalman;
using constants::linalg::kTiny;

// Real factors act on both parts alike, so the antennas are taken as twice as many floats.
float* floats(Complex* values) { return reinterpret_cast<float*>(values); }
const float* floats(const Complex* values) { return reinterpret_cast<const float*>(values); }

void add_scaled(Complex* to, float factor, const Complex* from, Index count) {
    float* target = floats(to);
    const float* source = floats(from);
#pragma omp simd
    for (Index n = 0; n < 2 * count; ++n) target[n] += factor * source[n];
}

float mean_power(const Complex* values, Index count) {
    const float* parts = floats(values);
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (Index n = 0; n < 2 * count; ++n) sum += parts[n] * parts[n];
    return sum / static_cast<float>(count);
}

float total_power(const Users& users, Index user) {
    float total = kTiny;
    users.each_shape(user, [&](Index place, Index) { total += users.power[place]; });
    return total;
}

// One shape, backwards through the blocks.
void hold_out_shape(std::vector<Moment>& moments, Index place, Index piece, Index antennas) {
    Reals pulls(4 * antennas);
    float* of_value = pulls.data();
    float* of_rate = of_value + 2 * antennas;
    tracking::Covariance weight{0, 0, 0};
    float later = moments.back().time;
    for (auto moment = moments.rbegin(); moment != moments.rend(); ++moment) {
        const float step = later - moment->time;
        later = moment->time;
        weight = {weight.value, weight.both + step * weight.value,
                  weight.rate + step * (2 * weight.both + step * weight.value)};
        const Variances spread = moment->covariance[place];
        const float precision = 1 / (spread.value + moment->measured.variance[piece]);
        const float value_gain = spread.value * precision;
        const float rate_gain = spread.both * precision;
        const double by_value = weight.value * value_gain + weight.both * rate_gain;
        const double by_rate = weight.both * value_gain + weight.rate * rate_gain;
        const double curvature = precision + value_gain * by_value + rate_gain * by_rate;
        const auto value_share = static_cast<float>(by_value / curvature);
        const auto rate_share = static_cast<float>(by_rate / curvature);
        weight = {weight.value - 2 * by_value + curvature, weight.both - by_rate, weight.rate};
        const float* innovation = floats(&moment->measured.innovation[place * antennas]);
        float* value = floats(&moment->predicted[2 * place * antennas]);
        float* rate = value + 2 * antennas;
#pragma omp simd
        for (Index n = 0; n < 2 * antennas; ++n) {
            of_rate[n] += step * of_value[n];
            const float own =
                innovation[n] * precision - value_gain * of_value[n] - rate_gain * of_rate[n];
            const float first = of_value[n] + value_share * own;
            const float second = of_rate[n] + rate_share * own;
            of_value[n] += own;
            value[n] += spread.value * first + spread.both * second;
            rate[n] += spread.both * first + spread.rate * second;
        }
    }
}

}  // namespace

void predict(const Users& users, float time, const Reals& boldness) {
    const Index antennas = users.antennas;
    for (Index k = 0; k < users.count; ++k) {
        const double agility = kAgility * boldness[k] * std::pow(users.motion[k], 1.5);
        users.each_shape(k, [&](Index place, Index) {
            Complex* value = users.channel + 2 * place * antennas;
            add_scaled(value, time, value + antennas, antennas);
            Variances& own = users.covariance[place];
            const tracking::Covariance later =
                tracking::Covariance{own.value, own.both, own.rate}.spread_out(
                    time, agility * users.power[place]);
            own = {static_cast<float>(later.value), static_cast<float>(later.both),
                   static_cast<float>(later.rate)};
        });
    }
}

void allow_for_surprise(const Users& users, const Measurement& measured, Index length) {
    const Index antennas = users.antennas;
    const auto span = static_cast<float>(length);
    for (Index k = 0; k < users.count; ++k) {
        double total = 0;
        double squares = 0;
        double seen = 0;
        users.each_shape(k, [&](Index place, Index piece) {
            const double expected =
                users.covariance[place].value + measured.variance[k * users.pieces + piece];
            total += expected;
            squares += expected * expected;
            seen += mean_power(&measured.innovation[place * antennas], antennas);
        });
        const double chance = kSurpriseSpreads * std::sqrt(squares / static_cast<double>(antennas));
        if (!(seen - total > kSurprise * total + chance)) continue;
        const float share = static_cast<float>(seen - total) / total_power(users, k);
        users.each_shape(k, [&](Index place, Index) {
            const float step = share * users.power[place];
            Variances& own = users.covariance[place];
            own = {own.value + step, own.both + step / (2 * span),
                   own.rate + step / (2 * span * span)};
        });
    }
}

void correct(const Users& users, const Measurement& measured) {
    const Index antennas = users.antennas;
    for (Index k = 0; k < users.count; ++k) {
        users.each_shape(k, [&](Index place, Index piece) {
            Variances& own = users.covariance[place];
            const float variance = measured.variance[k * users.pieces + piece];
            const float value_gain = own.value / (own.value + variance);
            const float rate_gain = own.both / (own.value + variance);
            Complex* value = users.channel + 2 * place * antennas;
            const Complex* innovation = &measured.innovation[place * antennas];
            add_scaled(value, value_gain, innovation, antennas);
            add_scaled(value + antennas, rate_gain, innovation, antennas);
            own = {value_gain * variance, rate_gain * variance, own.rate - rate_gain * own.both};
        });
    }
}

void hold_out(const Users& users, std::vector<Moment>& moments) {
    for (Index k = 0; k < users.count; ++k) {
        users.each_shape(k, [&](Index place, Index piece) {
            hold_out_shape(moments, place, k * users.pieces + piece, users.antennas);
        });
    }
}

void learn(const Users& users, Index symbols) {
    const Index antennas = users.antennas;
    const float share = std::min(static_cast<float>(symbols) / kLearningSymbols, 1.0F);
    for (Index k = 0; k < users.count; ++k) {
        float along = 0;
        float energy = kTiny;
        users.each_shape(k, [&](Index place, Index) {
            const Complex* value = users.channel + 2 * place * antennas;
            for (Index m = 0; m < antennas; ++m) {
                along += times(std::conj(value[m]), value[antennas + m]).imag();
                energy += squared(value[m]);
            }
        });
        const Complex turning{0, along / energy};
        users.carrier[k].rate += turning.imag();

        float moving = 0;
        users.each_shape(k, [&](Index place, Index) {
            const Complex* value = users.channel + 2 * place * antennas;
            Complex* rate = users.channel + (2 * place + 1) * antennas;
            for (Index m = 0; m < antennas; ++m) rate[m] -= times(turning, value[m]);
            const Variances& own = users.covariance[place];
            float& power = users.power[place];
            power += share * (mean_power(value, antennas) - kValueNoise * own.value - power);
            power = std::max(power, kLeastPower * own.value);
            moving += mean_power(rate, antennas) - kRateNoise * own.rate;
        });
        moving = std::max(moving, 0.0F) / total_power(users, k);
        float& motion = users.motion[k];
        motion += (moving > 2 * motion ? 1 : share) * (moving - motion);
        motion = std::clamp(motion, kLeastMotion, kMostMotion);
    }
}

}  // namespace blindmimo::ofdm
