// The linear assignment problem.
#pragma once

#include "kernel/matrix.h"

namespace blindmimo {

// A distinct column for each row, of least total cost. cost is row-major, and rows ≤ cols.
// A cost that is not finite counts as very large.
Indices linear_assignment(const Vector<double>& cost, Index rows, Index cols);

}  // namespace blindmimo
