// The twin of tracking/verdicts.py. Outputs are read from `outputs` on, `way` entries apart.
#pragma once

#include <optional>

#include "kernel/tracking/update.h"

namespace blindmimo::tracking {

std::optional<Index> until_silent(const Complex* outputs, Index count, Index way, float variance,
                                  const Constellation& points);

Index until_astray(const Complex* outputs, Index count, Index way, float usual,
                   const Constellation& points);

// One for each user that is swapped.
Indices swapped(const Model& predicted, const Fit& found, const Precision& precision);

bool is_sudden(const Decided& decided, const Columns& where, const UserHead& before, float bar);

float score(const Decided& decided, const Columns& where, const UserHead& before);

}  // namespace blindmimo::tracking
