// Which targets Highway compiles. This comes before any of its headers.
#pragma once

// A complex number needs two lanes, so the fallback is the emulated 128-bit target and not the
// scalar one. SVE's vectors cannot form the arrays of accumulators; NEON serves those machines.
#define HWY_BROKEN_EMU128 0
#define HWY_DISABLED_TARGETS \
    (HWY_SSSE3 | HWY_AVX3_DL | HWY_SVE | HWY_SVE2 | HWY_SVE_256 | HWY_SVE2_128 | HWY_RVV)
