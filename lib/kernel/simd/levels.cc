#include "kernel/simd/levels.h"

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

using Tag = hn::CappedTag<float, 8>;

// By lane, of `runs` stretches of `length` floats, which is a multiple of 8.
HWY_INLINE hn::Vec<Tag> energy_of(const float* from, Index runs, Index length, Index stride) {
    auto sum = hn::Zero(Tag());
    for (Index run = 0; run < runs; ++run, from += stride) {
        for (Index at = 0; at < length; at += static_cast<Index>(hn::Lanes(Tag()))) {
            const auto values = hn::LoadU(Tag(), from + at);
            sum = hn::MulAdd(values, values, sum);
        }
    }
    return sum;
}

// A peak is the sum of each lane's own, which is no less than the twin's.
void measure_levels(const Complex* snapshots, Index count, Index antennas, float* means,
                    float* peaks) {
    static_assert(kGroup % 4 == 0 && kSomeAntennas % 4 == 0);
    const bool whole = antennas <= kAllAntennas;
    const Index runs = whole ? 1 : kGroup;
    const Index length = 2 * (whole ? kGroup * antennas : Index{kSomeAntennas});
    const auto* group = reinterpret_cast<const float*>(snapshots);
    for (Index cell = 0; cell < count; ++cell) {
        auto total = hn::Zero(Tag());
        auto peak = total;
        for (Index t = 0; t < levels::kCell; t += kGroup, group += 2 * antennas * kGroup) {
            const auto energy = energy_of(group, runs, length, 2 * antennas);
            total = hn::Add(total, energy);
            peak = hn::IfThenElse(hn::Gt(energy, peak), energy, peak);  // past any NaN
        }
        means[cell] = hn::GetLane(hn::SumOfLanes(Tag(), total)) * (1.0F / levels::kCell);
        peaks[cell] = hn::GetLane(hn::SumOfLanes(Tag(), peak));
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
