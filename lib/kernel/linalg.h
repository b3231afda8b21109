// The dense algebra that the stages share, built on the SIMD primitives.
#pragma once

#include "constants/linalg.h"
#include "kernel/matrix.h"

namespace blindmimo {

using constants::linalg::kTiny;

Matrix scaled(const Matrix& matrix, float factor);
// alpha · a + beta · b.
Matrix blend(const Matrix& a, float alpha, const Matrix& b, float beta);
// The sum of a Hermitian matrix's diagonal.
float trace(const Matrix& hermitian);
// Each column scaled to unit norm. A zero column stays zero.
Matrix unit_columns(const Matrix& matrix);
// The largest sin² of the angle between matching unit columns.
float movement(const Matrix& before, const Matrix& after);

// gram = factorᴴ · factor, with factor upper triangular.
struct Cholesky {
    Matrix factor;
    Matrix inverse;  // of the factor
    float least;     // the smallest pivot, as a share of its diagonal entry, before any is raised
};
// A pivot below this share is rounding error. The whole diagonal is then raised until there is
// none, or that column is dropped.
constexpr float kLeastPivot = 1e-5F;
enum class WeakPivot { kRaise, kDrop };
Cholesky cholesky(const Matrix& gram, WeakPivot weak = WeakPivot::kRaise);
// One try, with the diagonal raised by the share `shift`. Only the upper triangle counts.
Cholesky without_weak_pivots(const Matrix& gram, float shift);

// matrix = basis · factor. A column that depends on those before it may come out as zeros.
struct Orthonormal {
    Matrix basis;
    Matrix factor;
};
Orthonormal orthonormalize(const Matrix& matrix);

// A (Aᴴ A)⁻¹ of a tall matrix: the adjoint of its pseudo-inverse.
Matrix dual_basis(const Matrix& matrix);

// The polar factor of a square or tall matrix, orthonormal to within `tolerance`. It iterates, and
// turns to the SVD where the conditioning needs it.
constexpr float kExact = 1e-6F;
constexpr float kRough = 1e-3F;  // enough inside an iteration that corrects itself
Matrix polar(const Matrix& matrix, float tolerance = kExact);

// The strongest directions of (M, T) signals as columns, and their mean powers, descending.
struct Principal {
    Matrix basis;
    Reals powers;
};
Principal principal(const View& signals, Index rank);

// The inverse of a Gram matrix whose diagonal is raised by `share` of its mean.
Matrix ridge_inverse(Matrix gram, float share);

}  // namespace blindmimo
