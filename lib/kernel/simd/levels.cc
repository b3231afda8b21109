#include "kernel/simd/levels.h"

#include <algorithm>

#include "kernel/simd/config.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/simd/levels.cc"
#include <hwy/foreach_target.h>

#include "kernel/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {

using constants::levels::kAllAntennas;
using constants::levels::kGroup;
using constants::levels::kSomeAntennas;

// Of `runs` stretches of `length` floats, which is a multiple of 8.
HWY_INLINE float energy_of(const float* from, Index runs, Index length, Index stride) {
    const hn::CappedTag<float, 8> tag;
    auto sum = hn::Zero(tag);
    for (Index run = 0; run < runs; ++run, from += stride) {
        for (Index at = 0; at < length; at += static_cast<Index>(hn::Lanes(tag))) {
            const auto values = hn::LoadU(tag, from + at);
            sum = hn::MulAdd(values, values, sum);
        }
    }
    return hn::GetLane(hn::SumOfLanes(tag, sum));
}

void measure_levels(const Complex* snapshots, Index count, Index antennas, float* means,
                    float* peaks) {
    static_assert(kGroup % 4 == 0 && kSomeAntennas % 4 == 0);
    const bool whole = antennas <= kAllAntennas;
    const Index runs = whole ? 1 : kGroup;
    const Index length = 2 * (whole ? kGroup * antennas : Index{kSomeAntennas});
    const auto* group = reinterpret_cast<const float*>(snapshots);
    for (Index cell = 0; cell < count; ++cell) {
        float total = 0;
        float peak = 0;
        for (Index t = 0; t < levels::kCell; t += kGroup, group += 2 * antennas * kGroup) {
            const float energy = energy_of(group, runs, length, 2 * antennas);
            total += energy;
            peak = std::max(peak, energy);
        }
        means[cell] = total * (1.0F / levels::kCell);
        peaks[cell] = peak;
    }
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(measure_levels);

void levels::measure(const Complex* snapshots, Index count, Index antennas, float* means,
                     float* peaks) {
    HWY_DYNAMIC_DISPATCH(measure_levels)(snapshots, count, antennas, means, peaks);
}

}  // namespace blindmimo
#endif
