#include "kernel/coding/viterbi.h"

#include <algorithm>
#include <array>
#include <bitset>
#include <cmath>
#include <limits>

#include "constants/convolutional.h"

namespace blindmimo {
namespace {

using namespace constants::convolutional;

constexpr Index kStates = Index{1} << (kConstraintLen - 1);
constexpr Index kHalf = kStates / 2;
using Signs = std::array<float, kHalf>;

// Of one output, when each state of the lower half takes a zero. Both polynomials have their first
// and last taps, so a one, or the upper half, only changes the sign.
Signs signs_of(int polynomial) {
    Signs signs{};
    for (Index state = 0; state < kHalf; ++state) {
        signs[state] = std::bitset<kConstraintLen>(2 * state & polynomial).count() % 2 ? -1 : 1;
    }
    return signs;
}

float limited(float llr) { return std::isnan(llr) ? 0 : std::clamp(llr, -kMaxLlr, kMaxLlr); }

}  // namespace

void viterbi(const float* llrs, Index steps, std::uint8_t* bits) {
    static const Signs first = signs_of(kFirstPolynomial);
    static const Signs second = signs_of(kSecondPolynomial);
    std::array<float, kStates> scores{};
    std::fill(scores.begin() + 1, scores.end(), -std::numeric_limits<float>::infinity());
    // The bit that each state dropped. A step's even states come first, then its odd ones.
    Vector<std::uint8_t> oldest(steps * kStates);
    for (Index step = 0; step < steps; ++step) {
        const float one = limited(llrs[2 * step]);
        const float other = limited(llrs[2 * step + 1]);
        std::array<float, kStates> next{};
        std::array<std::uint8_t, kStates> dropped{};
        for (Index state = 0; state < kHalf; ++state) {
            const float gain = one * first[state] + other * second[state];
            const float low = scores[state] - scores[0];
            const float high = scores[state + kHalf] - scores[0];
            next[2 * state] = std::max(low + gain, high - gain);
            next[2 * state + 1] = std::max(low - gain, high + gain);
            dropped[state] = high - gain > low + gain;
            dropped[state + kHalf] = high + gain > low - gain;
        }
        scores = next;
        std::copy(dropped.begin(), dropped.end(), oldest.begin() + step * kStates);
    }
    Index state = 0;
    for (Index step = steps - 1; step >= 0; --step) {
        bits[step] = state % 2;
        state = state / 2 + kHalf * oldest[step * kStates + state % 2 * kHalf + state / 2];
    }
}

}  // namespace blindmimo
