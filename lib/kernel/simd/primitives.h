// The few operations that carry the kernel's arithmetic. Each is compiled for every SIMD target,
// and the best one that the processor has is chosen at run time.
#pragma once

#include <string>
#include <vector>

#include "constants/soft.h"
#include "kernel/layout.h"
#include "kernel/matrix.h"

namespace blindmimo {

enum class Take { kPlain, kConjugate };

// a · b, or a · conj(b). a is read in place whatever its steps, so it may be the caller's frame.
// It meets b's rows from `first` on.
Matrix multiply(const View& a, const Matrix& b, Take take_b = Take::kPlain, Index first = 0);
// Each matrix of a times the next of b's rows, with the products one below another.
Matrix multiply(const Batch& a, const Matrix& b);

// Σ |entry|², which overflows or vanishes where float32's squares do.
double energy(const View& matrix);

// For each column, Σ conj(a) · b over the rows; with a lag, row t of a meets row t + lag of b.
Complexes column_dots(const Matrix& a, const Matrix& b, Index lag = 0);
Complexes column_sums(const Matrix& matrix);
// For each column, Σ |entry|², and Σ |a − b|².
Reals column_energies(const Matrix& matrix);
Reals column_distances(const Matrix& a, const Matrix& b);
// The sum of the rows, read in place. It is not conjugated.
Complexes row_sum(const View& matrix);
void subtract_row(Matrix& matrix, const Matrix& row);

// Each column times exp(2πj · (first + step · row)), or its conjugate.
Matrix turn_columns(const Matrix& matrix, const Vector<double>& first, const Vector<double>& step,
                    Take take = Take::kPlain);
// Row i of a matrix lies at the time first + step · i.
struct Times {
    float first;
    float step;
};

// Real taps for each column, which are middle + time · change. Each stands in both parts of its
// entry.
struct Gliding {
    Matrix middle;
    Matrix change;
};

// Row `first` + i · `apart` of the result, which is at time i of `times`, becomes
// Σⱼ taps(j) · signals(i · every + j).
void filter_columns(const Matrix& signals, const Gliding& taps, Index every, Times times,
                    Matrix& result, Index first = 0, Index apart = 1);

// a + time · b.
Matrix glide(const Matrix& a, const Matrix& b, Times times);

// The columns of a, and then those of time · a.
Matrix with_ramps(const Matrix& a, Times times);

// Row i · phases + p is gain · Σⱼ taps[p][j] · snapshots(i · every + j) − dc. A whole vector after
// the last of the contiguous snapshots must be readable.
Matrix decimate(const View& snapshots, const std::vector<Reals>& taps, Index every, Index count,
                float gain, const Matrix& dc);

// lines(m, t) = (snapshots(t, m) − dc[m]) · turns(0, t).
void transpose_and_turn(const View& snapshots, const Complexes& dc, const Matrix& turns,
                        Matrix& lines);

// a · diag(alpha), and a · diag(alpha) + b · diag(beta).
Matrix scale_columns(const Matrix& a, const Complexes& alpha);
Matrix combine_columns(const Matrix& a, const Complexes& alpha, const Matrix& b,
                       const Complexes& beta);

// a ∘ b, or a ∘ conj(b).
Matrix entry_product(const Matrix& a, const Matrix& b, Take take_b = Take::kPlain);

// Each column of a holds a (p, depth) matrix A, row after row, and that of b a (q, depth) matrix B.
// That column of the result holds the (p, q) matrix A Bᵀ, or conj(A) Bᵀ.
Matrix stacked_products(const Matrix& a, const Matrix& b, Index depth, Take take_a = Take::kPlain);
// (I + G)⁻¹ of the (size, size) Gram matrix G in each column.
Matrix stacked_inverses(const Matrix& grams, Index size);

enum class Curve {
    kConjugate,  // conj(y)
    kReal,       // Re y
    kCubic,      // |y| y, the gradient of |y|³ / 3
    kPhase,      // y / |y|, and zero for zero
    kKurtosis,   // (2 − |y|²) y
    kSquare,     // y²
    kFourth,     // y⁴
    kEighth,     // y⁸ / |y|⁶
    kPhasor,     // exp(2πj · Re y)
};
Matrix apply(Curve curve, const Matrix& matrix);

// The posterior mean of each symbol, and averages over each stream.
struct SoftDecisions {
    Matrix mean;
    Reals error;       // |y − mean|²
    Reals doubt;       // the posterior variance of x
    Reals power;       // E[|x|² | y]
    Reals slope;       // Im(y · conj(mean)) times the time from the middle of the frame
    Reals likelihood;  // log Σ exp(−|y − point|² / variance), if asked for

    static constexpr float kMinVariance = constants::soft::kMinVariance;
    [[nodiscard]] float variance(Index stream) const {
        const float sum = error[stream] + doubt[stream];
        return sum < kMinVariance ? kMinVariance : sum;
    }
};
SoftDecisions soft_decisions(const Matrix& outputs, const Constellation& points,
                             const Reals& variance, bool with_likelihood = false);

// The same for each symbol, at a variance of its own. Real values are real parts.
struct Posteriors {
    Matrix mean;
    Matrix doubt;
    Matrix likelihood;
};
Posteriors posteriors(const Matrix& outputs, const Constellation& points, const Matrix& variance,
                      bool with_likelihood = true);

// The targets that this processor runs, best first, and the one in use.
std::vector<std::string> simd_targets();
std::string simd_target();
// For tests and benchmarks, while no frame is being detected. Throws for an unknown name.
void use_simd_target(const std::string& name);

}  // namespace blindmimo
