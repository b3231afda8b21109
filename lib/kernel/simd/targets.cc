// Which SIMD target runs.
#include <stdexcept>

#include "kernel/simd/config.h"
#include "kernel/simd/primitives.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/simd/targets.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

namespace blindmimo::HWY_NAMESPACE {

std::int64_t running_target() { return HWY_TARGET; }

}  // namespace blindmimo::HWY_NAMESPACE

#if HWY_ONCE
namespace blindmimo {
namespace {

std::string name_of(std::int64_t target) {
    return target == HWY_AVX3 ? "AVX-512" : hwy::TargetName(target);
}

// Asked once, before any is forced.
const std::vector<std::int64_t>& available() {
    static const std::vector<std::int64_t> targets = [] {
        std::vector<std::int64_t> found = hwy::SupportedAndGeneratedTargets();
        if (found.empty() || found.back() != HWY_STATIC_TARGET) found.push_back(HWY_STATIC_TARGET);
        return found;
    }();
    return targets;
}

}  // namespace

HWY_EXPORT(running_target);

std::vector<std::string> simd_targets() {
    std::vector<std::string> names;
    for (const std::int64_t target : available()) names.push_back(name_of(target));
    return names;
}

std::string simd_target() { return name_of(HWY_DYNAMIC_DISPATCH(running_target)()); }

void use_simd_target(const std::string& name) {
    for (const std::int64_t target : available()) {
        if (name_of(target) == name) {
            hwy::GetChosenTarget().Update(target);
            return;
        }
    }
    throw std::invalid_argument("This processor does not run the SIMD target " + name + ".");
}

}  // namespace blindmimo
#endif
