// Tells streams that cannot be a user's. The twin of foreign.py.
#pragma once

#include "kernel/layout.h"

namespace blindmimo {

// Whether each column is a tone or, unless it is `clean` on the points, a station.
Vector<bool> is_narrowband(const Matrix& outputs, const Vector<bool>& clean);
// Whether each is steady, and too much like noise for a user with `expected` noise.
Vector<bool> is_gaussian(const Matrix& outputs, const Reals& expected, const Constellation& points);
// Whether each one's envelope is too constant for QAM, even without noise.
Vector<bool> is_flat(const Matrix& outputs, const Constellation& points);

}  // namespace blindmimo
