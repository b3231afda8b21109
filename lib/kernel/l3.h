// The paper's Algorithm 1, its preconditioner and its rounding step. The twin of l3.py.
// beams is the frame in beamspace, transposed: (T, M). The estimate A is (T, K).
#pragma once

#include "kernel/matrix.h"

namespace blindmimo {

// Where the iterations ended, and the objective and η at the start of each.
struct Ascent {
    Matrix estimate;
    Vector<double> objective;
    Vector<double> optimality;
    bool converged = false;
};

// weights is the diagonal of G^-½. With a tolerance of zero, it takes all of max_steps.
Ascent ascend(const Matrix& beams, const Matrix& start, const Reals& weights, int max_steps,
              double tolerance);
// U Vᴴ of the K leading singular vectors, found by subspace iteration from the (T, K) start.
Matrix precondition(const Matrix& beams, const Matrix& start);
// The streams (DᴴD)⁻¹ Dᴴ Y as columns, where D = Y_pre A stands for the channel.
Matrix least_squares(const Matrix& beams, const Matrix& conditioned, const Matrix& estimate);
// For each column r of A, the q in A's span of least ‖Y q‖₁ subject to ⟨r, q⟩ = 1.
Matrix rounding(const Matrix& beams, const Matrix& estimate);

}  // namespace blindmimo
