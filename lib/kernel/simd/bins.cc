#include "kernel/simd/bins.h"

#include "kernel/simd/config.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/simd/bins.cc"
#include <hwy/foreach_target.h>

#include "kernel/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {

using bins::Spectra;

// Adds a · conj(b) over some frames to `sums`, for the bins from `a` and `b` on.
HWY_INLINE void add_products(const Spectra& spectra, const Complex* a, const Complex* b,
                             Index frames, Complex* sums) {
    const Index row = spectra.repeats * spectra.bins;
    Pack straight = all(0);
    Pack crossed = all(0);
    for (Index frame = 0; frame < frames; ++frame) {
        for (Index at = frame * spectra.size * row, end = at + row; at < end; at += spectra.bins) {
            const Pack x = load(a + at);
            const Pack y = load(b + at);
            straight = hn::MulAdd(x, y, straight);
            crossed = hn::MulAdd(x, swapped(y), crossed);
        }
    }
    const Pack sum = hn::OddEven(hn::Sub(crossed, swapped(crossed)), pair_sum(straight));
    store(hn::Add(load(sums), sum), sums);
}

void bin_covariances(const Spectra& spectra, Complex* covariances) {
    constexpr Index kFrames = 4;  // whose rows do not yet crowd each other out of the cache
    const Index size = spectra.size;
    const Index bins = spectra.bins;
    const Index row = spectra.repeats * bins;
    Complexes sums(size * (size + 1) / 2 * bins);
    for (Index first = 0; first < spectra.frames; first += kFrames) {
        const Complex* from = spectra.data + first * size * row;
        const Index frames = std::min(kFrames, spectra.frames - first);
        for (Index k = 0, pair = 0; k < size; ++k) {
            for (Index j = 0; j <= k; ++j, ++pair) {
                for (Index bin = 0; bin < bins; bin += kLanes) {
                    add_products(spectra, from + k * row + bin, from + j * row + bin, frames,
                                 &sums[pair * bins + bin]);
                }
            }
        }
    }
    const float scale = 1 / static_cast<float>(spectra.frames * spectra.repeats);
    for (Index bin = 0; bin < bins; ++bin, covariances += size * size) {
        for (Index k = 0, pair = 0; k < size; ++k) {
            for (Index j = 0; j <= k; ++j, ++pair) {
                const Complex mean = sums[pair * bins + bin] * scale;
                covariances[k * size + j] = mean;
                covariances[j * size + k] = std::conj(mean);
            }
        }
    }
}

void bin_outputs(const Spectra& spectra, const Complex* weights, Index outputs, Complex* mixed) {
    const Index bins = spectra.bins;
    const Index frame_step = spectra.size * bins;
    for (Index frame = 0; frame < spectra.frames; ++frame) {
        for (Index k = 0; k < outputs; ++k, mixed += bins) {
            const Complex* from = spectra.data + frame * frame_step;
            const Complex* own = weights + k * frame_step;
            for (Index bin = 0; bin < bins; bin += kLanes) {
                Pack sum = all(0);
                for (Index at = bin; at < frame_step; at += bins) {
                    sum = hn::Add(sum, product(load(from + at), load(own + at)));
                }
                store(sum, mixed + bin);
            }
        }
    }
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(bin_covariances);
HWY_EXPORT(bin_outputs);

void bins::bin_covariances(const Spectra& spectra, Complex* covariances) {
    HWY_DYNAMIC_DISPATCH(bin_covariances)(spectra, covariances);
}

void bins::bin_outputs(const Spectra& spectra, const Complex* weights, Index outputs,
                       Complex* mixed) {
    HWY_DYNAMIC_DISPATCH(bin_outputs)(spectra, weights, outputs, mixed);
}

}  // namespace blindmimo
#endif
