#include "kernel/linalg.h"

#include <algorithm>
#include <cmath>

#include "kernel/simd/primitives.h"
#include "kernel/spectral.h"

namespace blindmimo {
namespace {

using namespace constants::linalg;

// Cholesky QR is orthonormal to float precision over its smallest pivot. Below this it is repeated,
// and each round gains a factor of 1 / kLeastPivot.
constexpr float kSafePivot = 0.05F;
constexpr int kMaxRounds = 4;

// The share by which a diagonal is raised must exceed the Gram matrix's rounding error. Each
// further try takes eight times as much.
constexpr float kFirstShift = 2 * kLeastPivot;
constexpr int kMaxShifts = 4;

// A Newton-Schulz step multiplies a small singular value by 1.5, so these reach a condition number
// of a few thousand. Beyond that, single precision would not give the factor accurately.
constexpr int kMaxPolarSteps = 24;

// X ← X (3 I − Xᴴ X) / 2, which converges quadratically from singular values below √3.
Matrix newton_schulz(const Matrix& square, float tolerance) {
    const Index size = square.cols();
    Matrix estimate = square.copy();
    for (int step = 0; step < kMaxPolarSteps; ++step) {
        Matrix gram = multiply(estimate.adjoint(), estimate);
        float scale = 1;
        if (step == 0) {
            float bound = 0;  // on the largest eigenvalue
            for (Index i = 0; i < size; ++i) {
                float sum = 0;
                for (Index j = 0; j < size; ++j) sum += std::sqrt(squared(gram(i, j)));
                bound = std::max(bound, sum);
            }
            const float total = trace(gram);
            if (!(total > 0)) break;
            scale = 1 / std::max(bound / 2, total / static_cast<float>(size));
            gram = scaled(gram, scale);
        }
        for (Index i = 0; i < size; ++i) gram(i, i) -= 1;
        float error = 0;
        for (const float column : column_energies(gram)) error += column;
        for (Index i = 0; i < size; ++i) gram(i, i) -= 2;
        estimate = multiply(estimate, scaled(gram, -0.5F * std::sqrt(scale)));
        if (error < tolerance) return estimate;  // the step has squared the error's norm
    }
    return {};
}

bool drops_a_column(const Matrix& gram, const Matrix& factor) {
    for (Index k = 0; k < gram.cols(); ++k) {
        if (gram(k, k).real() > 0 && factor(k, k).real() == 0) return true;
    }
    return false;
}

}  // namespace

Matrix scaled(const Matrix& matrix, float factor) {
    return scale_columns(matrix, Complexes(matrix.cols(), factor));
}

Matrix blend(const Matrix& a, float alpha, const Matrix& b, float beta) {
    return combine_columns(a, Complexes(a.cols(), alpha), b, Complexes(b.cols(), beta));
}

float trace(const Matrix& hermitian) {
    float sum = 0;
    for (Index k = 0; k < hermitian.cols(); ++k) sum += hermitian(k, k).real();
    return sum;
}

Matrix unit_columns(const Matrix& matrix) {
    Complexes factors;
    factors.reserve(matrix.cols());
    for (const float each : column_energies(matrix))
        factors.emplace_back(each > 0 ? 1 / std::sqrt(each) : 0);
    return scale_columns(matrix, factors);
}

float movement(const Matrix& before, const Matrix& after) {
    float least = 1;
    for (const Complex dot : column_dots(before, after)) least = std::min(least, squared(dot));
    return 1 - least;
}

// To raise only the weak pivot would not do: what is left to factorise is then rounding error that
// need not be positive, and each further pivot squares it, up to infinity.
Cholesky cholesky(const Matrix& gram, WeakPivot weak) {
    Cholesky result = without_weak_pivots(gram, 0);
    const float least = result.least;
    for (int tries = 0; weak == WeakPivot::kRaise && tries < kMaxShifts; ++tries) {
        if (!drops_a_column(gram, result.factor)) break;
        result = without_weak_pivots(gram, kFirstShift * static_cast<float>(1 << (3 * tries)));
    }
    result.least = least;
    return result;
}

Orthonormal orthonormalize(const Matrix& matrix) {
    Cholesky round = cholesky(multiply(matrix.adjoint(), matrix));
    Orthonormal result{multiply(matrix, round.inverse), std::move(round.factor)};
    for (int count = 2; count <= kMaxRounds && round.least < kSafePivot; ++count) {
        round = cholesky(multiply(result.basis.adjoint(), result.basis),
                         count == kMaxRounds ? WeakPivot::kDrop : WeakPivot::kRaise);
        result = {multiply(result.basis, round.inverse), multiply(round.factor, result.factor)};
    }
    return result;
}

Matrix dual_basis(const Matrix& matrix) {
    const Matrix inverse = cholesky(multiply(matrix.adjoint(), matrix), WeakPivot::kDrop).inverse;
    return multiply(multiply(matrix, inverse), Matrix(inverse.adjoint()));
}

Matrix polar(const Matrix& matrix, float tolerance) {
    Matrix result;
    if (matrix.rows() == matrix.cols()) {
        result = newton_schulz(matrix, tolerance);
    } else {
        const Orthonormal parts = orthonormalize(matrix);
        const Matrix rotation = newton_schulz(parts.factor, tolerance);
        if (rotation.rows() > 0) result = multiply(parts.basis, rotation);
    }
    return result.rows() > 0 ? std::move(result) : polar_by_svd(matrix);
}

Principal principal(const View& signals, Index rank) {
    Matrix basis = Matrix::zeros(signals.rows, rank);
    for (Index k = 0; k < rank; ++k) {
        const Index snapshot = (k + 1) * (signals.cols - 1) / (rank + 1);
        for (Index m = 0; m < signals.rows; ++m) basis(m, k) = signals(m, snapshot);
    }
    for (int sweep = 0; sweep < kPrincipalSweeps; ++sweep) {
        // Unit columns keep the Gram matrices within float32's range, however weak the signals.
        const Matrix streams = multiply(signals.adjoint(), unit_columns(basis));
        basis = orthonormalize(multiply(signals, unit_columns(streams))).basis;
    }
    const Matrix streams = multiply(signals.adjoint(), basis);
    const PrincipalAxes axes = principal_axes(multiply(streams.adjoint(), streams));
    Reals powers(rank);
    for (Index k = 0; k < rank; ++k) {
        const double power = std::sqrt(axes.energies[k]) / static_cast<double>(signals.cols);
        powers[k] = std::max(static_cast<float>(power), kRounding * powers[0] + kTiny);
    }
    return {multiply(basis, axes.right), std::move(powers)};
}

Matrix ridge_inverse(Matrix gram, float share) {
    const float load = share * trace(gram) / static_cast<float>(gram.cols()) + kTiny;
    for (Index k = 0; k < gram.cols(); ++k) gram(k, k) += load;
    const Matrix root = cholesky(gram).inverse;
    return multiply(root, Matrix(root.adjoint()));
}

}  // namespace blindmimo
