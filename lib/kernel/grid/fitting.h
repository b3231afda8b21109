// The channel in one window of the grid, fitted to soft decisions. The twin of fitting.py.
//
// Each polynomial is a product of one in time and one in frequency. So every sum over the window is
// taken along one axis and then along the other, which saves most of the twin's operations.
// Real values are real parts, and S is padded with zeros to whole SIMD vectors.
#pragma once

#include "kernel/linalg.h"

namespace blindmimo::grid {

struct Orders {
    Index time;
    Index frequency;
};

struct Basis {
    // From the (S, A) polynomials in time and the (W, F) in frequency.
    Basis(const View& in_time, const View& in_frequency, Vector<Orders> chosen);

    [[nodiscard]] Index size() const { return static_cast<Index>(orders.size()); }
    [[nodiscard]] Index width() const { return across.rows(); }
    [[nodiscard]] Index padded() const { return along.cols(); }

    Index symbols;
    Vector<Orders> orders;  // of the B products that are used
    Matrix along;           // (A, S)
    Matrix along_pairs;     // their products in pairs
    Matrix across;          // (W, F)
    Matrix across_pairs;
};

// A window, one subcarrier after another.
struct Sums {
    Matrix features;  // (W K A, S): the streams' symbols times the polynomials in time
    Matrix gram;      // (K B, K B), in its upper triangle, with the symbols' variances
    Matrix matched;   // (K B, M)
};
// From (W S, M) snapshots, and the (W K, S) means and variances of what was sent.
Sums sums_of(const Matrix& snapshots, const Matrix& sent, const Matrix& doubt, const Basis& basis);

// The posterior of K streams' coefficients, for B polynomials and M antennas.
struct Fit {
    Matrix coefficients;  // (K B, M)
    Matrix covariance;    // (K B, K B)
    float taps;
};
Fit fit_channel(const Sums& sums, const Vector<Cholesky>& priors);

// (F K A, M): the coefficients by their order in frequency, with zeros for the unused products.
Matrix by_frequency(const Matrix& coefficients, const Basis& basis);

Matrix residual(const Matrix& snapshots, const Sums& sums, const Basis& basis, const Fit& fit);

// Of one stream, whose coefficients begin at row `first`.
Matrix scaled_prior(const Matrix& prior, const Fit& fit, Index first);
Matrix learnt_prior(const Cholesky& prior, const Fit& fit, Index first, const Basis& basis);

struct Slopes {
    double time;
    double frequency;
};
Slopes slopes(const Fit& fit, Index first, const Basis& basis);

}  // namespace blindmimo::grid
