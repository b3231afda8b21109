// The arithmetic in a window of an OFDM grid. A matrix is often a stack of equal blocks of rows,
// one for each subcarrier, and its lanes then run along the OFDM symbols. Real values are real
// parts.
#pragma once

#include "kernel/layout.h"

namespace blindmimo::windows {

// Where the pair of i and j lies among all unordered pairs, and how many those are.
constexpr Index pairs_of(Index count) { return count * (count + 1) / 2; }
constexpr Index pair_at(Index i, Index j) { return i < j ? pairs_of(j) + i : pairs_of(i) + j; }

// Block i of the result is Σⱼ weights(i, j) · block j, for real weights.
Matrix mix_blocks(const View& weights, const Matrix& blocks);

// Block w of the result is `rows`, each turned by its own entry in column w of `turns`.
Matrix turned_blocks(const Matrix& rows, const Matrix& turns);

// Each row times each of the real `shapes`.
Matrix shaped_rows(const Matrix& rows, const Matrix& shapes);

// The means of conj(xᵢ) xⱼ for i ≤ j, in each block of so many streams.
Matrix pair_moments(const Matrix& mean, const Matrix& doubt, Index streams);

// Of K streams at n elements.
struct Equations {
    Matrix gram;     // (K K, n)
    Matrix matched;  // (K, n)
};

// One subcarrier, on which each stream's channel is a sum of A polynomials in time.
struct Subcarrier {
    const Matrix& shapes;       // (A, S)
    const Matrix& shape_pairs;  // their products
    const Matrix& gram;         // (K A, K A) of their coefficients
    const Matrix& matched;      // (K A + 1, S): those against the snapshots, and then their energy
    View covariance;            // (pairs, K K) of the coefficients, for each product of shapes
    View sent;                  // (K, S), on the carriers
    View carriers;
};
// Writes the equations from column `first` on: by the fit without each element, and the whole fit.
void equate(const Subcarrier& given, Index first, Equations& left_out, Equations* whole);

struct Estimates {
    Matrix mean;
    Matrix variance;
};
Estimates filtered(const Equations& equations, const Matrix& mean, const Matrix& doubt);

struct Decisions {
    Estimates outputs;
    Estimates sent;
    Matrix nats;
    Matrix misfit;
};
// Also updates `excess`. `shares` is one row: each element's weight in a mean over them.
Decisions decide(const Equations& equations, const Estimates& given, const Matrix& shares,
                 float* excess, const Constellation& points);

}  // namespace blindmimo::windows
