// Constant-modulus iterations, blind to phase and carrier. The twin of modulus.py.
#pragma once

#include "kernel/layout.h"

namespace blindmimo {

// Filters of unit norm from a unitary start. Adds the steps taken to `steps`.
Matrix constant_modulus(const Matrix& streams, Matrix filters, const Constellation& points,
                        int& steps);

}  // namespace blindmimo
