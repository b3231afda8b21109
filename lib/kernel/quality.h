// How good a separated stream is, and whether it is a user at all. The twin of quality.py.
// `overlap` is r / T throughout.
#pragma once

#include "kernel/layout.h"

namespace blindmimo {

bool is_clean(float variance, const Constellation& points, float overlap);
bool is_resolved(float variance, const Constellation& points);
bool is_explained(float variance, float expected);

// E |y|⁴ / (E |y|²)² of each column.
Reals kurtosis(const Matrix& outputs);
// Whether each column is resolved, and is not a ring.
Vector<bool> shows_points(const Matrix& outputs, const Reals& variance,
                          const Constellation& points);
// Noise over signal from the second and fourth moments, which need no decisions.
Reals moment_variance(const Matrix& outputs, const Constellation& points);
// The variance measured by decisions, raised where the points are too blurred to trust them.
Reals honest_variance(const Matrix& outputs, Reals measured, const Reals& expected,
                      const Constellation& points, float overlap);
// The error power of each column of unit gain, from the column alone.
Reals error_variance(const Matrix& outputs, const Constellation& points);

// The log-likelihood ratio of the constellation in noise of `variance` over Gaussian noise.
Reals evidence(const Matrix& outputs, const Reals& likelihood, const Reals& variance,
               const Constellation& points);
// The nats that no filter of `rank` taps finds in noise.
float needed_evidence(Index rank);
bool is_user(float nats, float noise, Index antennas, Index rank);

}  // namespace blindmimo
