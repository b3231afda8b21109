// The loops here are compiled for each target, and the compiler makes vectors of them.
#include "kernel/tracking/decide.h"

#include <algorithm>
#include <cmath>

#include "constants/decide.h"
#include "constants/linalg.h"
#include "constants/quality.h"
#include "kernel/simd/config.h"
#include "kernel/simd/primitives.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/tracking/decide.cc"
#include <hwy/foreach_target.h>

#include "kernel/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {
namespace {

using namespace constants::decide;
using constants::linalg::kTiny;
using tracking::Columns;
using tracking::Decided;
using tracking::Line;
using tracking::Range;

HWY_INLINE const float* parts(const Matrix& row) {
    return reinterpret_cast<const float*>(row.row(0));
}

HWY_INLINE float* parts(Matrix& row) { return reinterpret_cast<float*>(row.row(0)); }

// Sets the mean and the variances. Gives the counted symbols' log-likelihood, if asked.
float soften(Decided& own, const Columns& where, bool with_likelihood) {
    Matrix variance = Matrix::uninitialized(1, where.count);
    std::fill_n(variance.row(0), variance.stride(), Complex(own.variance));
    Posteriors each = posteriors(own.symbols, where.points, variance, with_likelihood);
    own.mean = std::move(each.mean);
    Complex* mean = own.mean.row(0);
    float* variances = own.variances.data();
    const float* unknowns = parts(each.doubt);
    for (Index t = 0; t < where.count; ++t) variances[t] = unknowns[2 * t];
    const auto& [given_mean, given_doubt, held] = where.given;
    for (Index t = held.first; t < held.stop; ++t) {
        if (given_doubt[t - held.first] >= 1) continue;
        mean[t] = given_mean[t - held.first];
        variances[t] = given_doubt[t - held.first];
    }
    for (const Range off : {Range{0, where.on.first}, Range{where.on.stop, where.count}}) {
        std::fill(mean + off.first, mean + off.stop, Complex{});
        std::fill(variances + off.first, variances + off.stop, 0.0F);
    }
    float sum = 0;
    const float* likelihood = parts(each.likelihood);
    const Index stop = with_likelihood ? where.counted.stop : 0;
#pragma omp simd reduction(+ : sum)
    for (Index t = where.counted.first; t < stop; ++t) sum += likelihood[2 * t];
    return sum;
}

// The mean of |a − b|² + variances.
float distance(const Matrix& a, const Matrix& b, const float* variances, Range range) {
    const float* one = parts(a);
    const float* other = parts(b);
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (Index i = 2 * range.first; i < 2 * range.stop; ++i) {
        sum += (one[i] - other[i]) * (one[i] - other[i]);
    }
    const Index stop = variances == nullptr ? 0 : range.stop;
#pragma omp simd reduction(+ : sum)
    for (Index t = range.first; t < stop; ++t) sum += variances[t];
    return sum / static_cast<float>(range.size());
}

float error_of(const Decided& own, Range counted) {
    return std::max(distance(own.symbols, own.mean, own.variances.data(), counted),
                    SoftDecisions::kMinVariance);
}

// The sums of the readings, and of each times its number from their middle.
std::array<float, 2> moments(const float* readings, Index count) {
    const float middle = static_cast<float>(count - 1) / 2;
    float sum = 0;
    float moment = 0;
#pragma omp simd reduction(+ : sum, moment)
    for (int t = 0; t < static_cast<int>(count); ++t) {
        sum += readings[t];
        moment += readings[t] * (static_cast<float>(t) - middle);
    }
    return {sum, moment};
}

double spread_of(Index count) {
    const auto n = static_cast<double>(count);
    return n * (n * n - 1) / 12;
}

Line corrected(const Line& line, const Reals& readings, const Columns& where, float noise,
               float walk, int steps) {
    const Range counted = where.counted;
    const auto [sum, moment] = moments(readings.data() + counted.first, counted.size());
    const auto count = static_cast<double>(counted.size());
    const double spread = spread_of(counted.size());
    return line.corrected((where.time(counted.first) + where.time(counted.stop - 1)) / 2,
                          {sum / count, moment / spread},
                          {noise / count, noise / spread + 1.2 * walk / count}, steps);
}

// Each column's value of `first` + `rate` · time.
void draw(Reals& values, const Columns& where, double first, double rate) {
    const auto start = static_cast<float>(first + rate * where.time(0));
    const auto step = static_cast<float>(rate);
    float* to = values.data();
    for (int t = 0; t < static_cast<int>(where.count); ++t)
        to[t] = start + step * static_cast<float>(t);
}

float wander_of(const float* readings, Index count, float noise, float usual) {
    const Index pieces = count / kPiece;
    if (pieces < 4) return kUnseenWander * usual;
    Reals means(pieces);
    float squares = 0;
    for (Index piece = 0; piece < pieces; ++piece) {
        float sum = 0;
#pragma omp simd reduction(+ : sum)
        for (Index t = 0; t < kPiece; ++t) sum += readings[piece * kPiece + t];
        means[piece] = sum / kPiece;
    }
    const auto [sum, moment] = moments(means.data(), pieces);
    const float mean = sum / static_cast<float>(pieces);
    for (const float each : means) squares += (each - mean) * (each - mean);
    const float scatter = (squares - moment * moment / static_cast<float>(spread_of(pieces))) /
                          static_cast<float>(pieces - 2);
    const float walk =
        std::min((scatter - noise / kPiece) * 15 / static_cast<float>(count), kMostWander);
    return scatter > kWandering * noise / kPiece ? walk : std::min(walk, 2 * usual);
}

// Adds to the phase the smoothed walk of what the readings have beyond it.
void add_walk(Reals& phase, const Reals& readings, Range on, float following) {
    const float keep = 1 - std::min(following, kMostFollowing);
    const Index count = on.size();
    Reals rest(count);
    Reals sums(2 * count);
    Reals weights(count);
    for (Index t = 0; t < count; ++t) rest[t] = readings[on.first + t] - phase[on.first + t];
    float forth = 0;
    float back = 0;
    float weight = 0;
    for (Index t = 0; t < count; ++t) {
        sums[t] = forth;
        sums[2 * count - 1 - t] = back;
        weights[t] = weight;
        forth = keep * forth + keep * rest[t];
        back = keep * back + keep * rest[count - 1 - t];
        weight = keep * weight + keep;
    }
    for (Index t = 0; t < count; ++t) {
        phase[on.first + t] +=
            (sums[t] + sums[count + t]) / (weights[t] + weights[count - 1 - t] + kTiny);
    }
}

Matrix phasors(const Reals& phase) {
    const auto count = static_cast<Index>(phase.size());
    Matrix turns = Matrix::zeros(1, count);
    float* to = parts(turns);
    for (Index t = 0; t < count; ++t) to[2 * t] = phase[t] * static_cast<float>(0.5 / kPi);
    return apply(Curve::kPhasor, turns);
}

// What a symbol of delay adds to each output.
Matrix slopes_of(const Matrix& mean, const Reals& leaks) {
    const auto width = static_cast<Index>(leaks.size());
    Complexes padded(mean.stride() + width);
    std::copy_n(mean.row(0), mean.cols(), padded.begin() + width / 2);
    Matrix slopes = Matrix::uninitialized(1, mean.cols());
    for (Index t = 0; t < mean.cols(); t += kLanes) {
        Pack sum = all(0);
        for (Index j = 0; j < width; ++j)
            sum = hn::MulAdd(load(&padded[t + j]), all(leaks[j]), sum);
        store(sum, slopes.row(0) + t);
    }
    return slopes;
}

}  // namespace

Decided decide_user(const Complex* given, const Columns& where, const tracking::UserHead& predicted,
                    float variance, const Reals& leaks, const Decided* before) {
    const Index size = where.count;
    const Range counted = where.counted;
    const auto count = static_cast<float>(counted.size());
    const Matrix outputs(View{given, 1, size, size, 1});
    Decided own{{},
                {},
                Reals(size),
                before != nullptr ? before->phase : Reals(size),
                {},
                variance,
                variance,
                0,
                predicted.wander,
                predicted.carrier,
                before != nullptr ? before->clock : predicted.clock};
    if (before != nullptr) {
        own.turns = before->turns.copy();
        own.symbols = entry_product(outputs, own.turns, Take::kConjugate);
    } else {
        own.turns = Matrix::uninitialized(1, size);
        std::fill_n(own.turns.row(0), own.turns.stride(), Complex(1));
        own.symbols = outputs.copy();
    }
    const Line used = own.clock;
    float leaked = 0;
    for (const float leak : leaks) leaked += leak * leak;
    float gain = 1;
    Reals readings(size);
    Reals late(size);
    const bool counts = counted.size() >= kLeastSymbols;
    for (int step = 0; counts && step < kMaxSteps; ++step) {
        soften(own, where, false);
        const float* y = parts(own.symbols);
        const float* x = parts(own.mean);
        const float* variances = own.variances.data();
        float power = 0;
        float along = 0;
#pragma omp simd reduction(+ : power, along)
        for (Index t = counted.first; t < counted.stop; ++t) {
            power += x[2 * t] * x[2 * t] + x[2 * t + 1] * x[2 * t + 1] + variances[t];
            along += y[2 * t] * x[2 * t] + y[2 * t + 1] * x[2 * t + 1];
        }
        power = power / count + kTiny;
        float* seen = readings.data();
        const float* phase = own.phase.data();
#pragma omp simd
        for (Index t = 0; t < size; ++t) {
            seen[t] = phase[t] + (y[2 * t + 1] * x[2 * t] - y[2 * t] * x[2 * t + 1]) * (1 / power);
        }
        const float noise = own.variance / (2 * power);
        own.wander = wander_of(seen + counted.first, counted.size(), noise, predicted.wander);
        const float walk = std::max(own.wander, predicted.wander);
        own.carrier = corrected(predicted.carrier, readings, where, noise, walk, 2);
        draw(own.phase, where, own.carrier.value - predicted.carrier.value,
             own.carrier.rate - predicted.carrier.rate);
        if (walk > kLeastWander * noise)
            add_walk(own.phase, readings, where.on, std::sqrt(walk / noise));
        gain = std::max(gain * (1 + (along / count / power - 1) * count / (count + kGainSymbols)),
                        kLeastGain);
        own.turns = phasors(own.phase);
        Matrix again = entry_product(outputs, own.turns, Take::kConjugate);
        float* z = parts(again);
#pragma omp simd
        for (Index i = 0; i < 2 * size; ++i) z[i] *= 1 / gain;
        if (!leaks.empty()) {
            const Matrix slopes = slopes_of(own.mean, leaks);
            const float* s = parts(slopes);
            const float energy = power * leaked;
            float* shift = late.data();
            draw(readings, where, used.value - predicted.clock.value,
                 used.rate - predicted.clock.rate);
#pragma omp simd
            for (Index t = 0; t < size; ++t) {
                const float leak =
                    (y[2 * t] - x[2 * t]) * s[2 * t] + (y[2 * t + 1] - x[2 * t + 1]) * s[2 * t + 1];
                seen[t] += shift[t] + leak * (1 / energy);
            }
            own.clock =
                corrected(predicted.clock, readings, where, own.variance / (2 * energy), 0, 1);
            draw(late, where, own.clock.value - used.value, own.clock.rate - used.rate);
#pragma omp simd
            for (Index t = 0; t < size; ++t) {
                const float most = shift[t] < kMaxLate ? shift[t] : kMaxLate;
                shift[t] = most > -kMaxLate ? most : -kMaxLate;
                z[2 * t] -= shift[t] * s[2 * t];
                z[2 * t + 1] -= shift[t] * s[2 * t + 1];
            }
        }
        const float moved = distance(again, own.symbols, nullptr, counted);
        const float earlier = own.variance;
        own.symbols = std::move(again);
        own.variance = error_of(own, counted);
        if (own.variance < kSure * where.points.gap && moved < own.variance) break;
        if (std::max(moved, std::abs(own.variance - earlier) / 3) < kSettled * own.variance) break;
    }
    // Only a stream that is not clean is asked for these two.
    const bool blurred = own.variance > constants::quality::kClean * where.points.gap / 2;
    const float likelihood = soften(own, where, counts && blurred);
    if (!counts) return own;
    if (blurred) {
        const float* y = parts(own.symbols);
        float total = 0;
        float radial = 0;
#pragma omp simd reduction(+ : total, radial)
        for (Index t = counted.first; t < counted.stop; ++t) {
            const float power = y[2 * t] * y[2 * t] + y[2 * t + 1] * y[2 * t + 1];
            total += power;
            radial += (std::sqrt(power) - 1) * (std::sqrt(power) - 1);
        }
        const auto points = static_cast<float>(where.points.size);
        own.llr =
            likelihood + count * (std::log((total / count + kTiny) / own.variance / points) + 1);
        own.radial = 2 * radial / count;
    }
    own.variance = error_of(own, counted);
    if (!blurred) own.radial = own.variance;
    return own;
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(decide_user);

tracking::Decided tracking::decide(const Complex* outputs, const Columns& where,
                                   const UserHead& predicted, float variance, const Reals& leaks,
                                   const Decided* before) {
    return HWY_DYNAMIC_DISPATCH(decide_user)(outputs, where, predicted, variance, leaks, before);
}

}  // namespace blindmimo
#endif
