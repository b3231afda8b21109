// Where a thread's time goes, stage by stage, for the benchmark.
#pragma once

#include <array>

namespace blindmimo {

enum class Stage { kSubspace, kBeamspace, kL3, kModulus, kCarrier, kDecisions, kHeader };
constexpr std::array<const char*, 7> kStageNames = {"subspace", "beamspace", "l3",    "modulus",
                                                    "carrier",  "decisions", "header"};

void start_stopwatch();
// Gives the time since the start or the last lap to `stage`.
void lap(Stage stage);
// The calling thread's totals since it last took them.
std::array<double, kStageNames.size()> take_stage_seconds();

}  // namespace blindmimo
