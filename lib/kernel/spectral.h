// What needs singular values or an inverse, in double precision with Eigen.
#pragma once

#include <array>

#include <complex>

#include "kernel/matrix.h"

namespace blindmimo {

// U Vᴴ of the compact SVD of a finite, row-major matrix, in place. Its columns (rows, if it is
// wide) come out orthonormal whatever the rank.
void polar_by_svd(std::complex<double>* entries, Index rows, Index cols);
Matrix polar_by_svd(const Matrix& matrix);

// matrix = left · diag(√energies) · rightᴴ, with the energies descending.
struct PrincipalAxes {
    Vector<double> energies;
    Matrix left;
    Matrix right;
};
PrincipalAxes principal_axes(const Matrix& square);

// square = vectors · diag(values) · inverse. Without a basis of eigenvectors, all are zero.
struct Eigenmodes {
    Complexes values;
    Matrix vectors;
    Matrix inverse;
};
Eigenmodes eigenmodes(const Matrix& square);

// wᴴ (A Aᴴ − shift · I)⁻¹ w / wᴴ w for each column w of `vectors`.
Reals shifted_inverse_form(const Matrix& square, double shift, const Matrix& vectors);

// The eigenvalues of a real symmetric 3 × 3 matrix, ascending, and a unit vector for each.
using Vector3 = std::array<double, 3>;
using Symmetric3 = std::array<Vector3, 3>;
struct Axes3 {
    Vector3 values;
    std::array<Vector3, 3> vectors;
};
Axes3 axes_of(const Symmetric3& matrix);

}  // namespace blindmimo
