// The twin of tracking/noise.py.
#pragma once

#include "kernel/matrix.h"
#include "kernel/tracking/state.h"

namespace blindmimo::tracking {

struct Noise {
    Matrix covariance;
    Matrix basis;  // with no rows if the covariance is whole
    float rest;
    float count;

    static Noise of(const ArrayHead* shared, const Records& records);
    void store(ArrayHead* shared, const Records& records) const;

    [[nodiscard]] Index size() const { return covariance.rows(); }
    [[nodiscard]] Index antennas() const { return basis.rows() > 0 ? basis.rows() : size(); }
    [[nodiscard]] float power() const;
    [[nodiscard]] Noise loaded(float power) const;
    // That of so many `rows` of `left` from `first` on, less their `mean` if that has a row.
    [[nodiscard]] Noise measured(const Matrix& left, Index first, Index rows, const Matrix& mean,
                                 const Matrix& undecided, float freedom) const;
};

struct Followed {
    Noise noise;
    bool changed;
    bool rose;
};
Followed followed(const Noise& usual, const Noise& seen, float level);

// A noise's inverse, in samples of some power.
class Precision {
public:
    Precision() = default;
    Precision(const Noise& noise, float level);

    // N⁻¹ Hᴴ, (M, n), for (n, M) channels.
    [[nodiscard]] Matrix matched(const Matrix& channels) const;
    // Of each channel over the noise, in the mean direction.
    [[nodiscard]] Reals powers(const Matrix& channels) const;
    [[nodiscard]] float quiet() const { return quiet_; }

private:
    Matrix inverse_;  // within the basis, less what `outside_` gives there
    Matrix basis_;
    float outside_ = 0;
    float quiet_ = 0;
};

// Σₘ rows(n, m) · columns(m, n) for each n.
Complexes diagonal_of(const Matrix& rows, const Matrix& columns);

// The inverse of a Hermitian matrix that is positive definite.
Matrix positive_inverse(const Matrix& matrix);

}  // namespace blindmimo::tracking
