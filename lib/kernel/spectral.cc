#include "kernel/spectral.h"

#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/LU>
#include <Eigen/SVD>
#include <algorithm>
#include <cmath>

namespace blindmimo {
namespace {

using Dense = Eigen::MatrixXcd;

Dense widen(const Matrix& matrix) {
    Dense dense(matrix.rows(), matrix.cols());
    for (Index i = 0; i < matrix.rows(); ++i) {
        for (Index j = 0; j < matrix.cols(); ++j) dense(i, j) = matrix(i, j);
    }
    return dense;
}

Matrix narrow(const Dense& dense) {
    Matrix matrix = Matrix::zeros(dense.rows(), dense.cols());
    for (Index i = 0; i < matrix.rows(); ++i) {
        for (Index j = 0; j < matrix.cols(); ++j) matrix(i, j) = Complex(dense(i, j));
    }
    return matrix;
}

Dense product(const Dense& a, const Dense& b) { return a * b; }

Dense polar_factor(const Dense& matrix) {
    const Eigen::JacobiSVD<Dense> svd(matrix, Eigen::ComputeThinU | Eigen::ComputeThinV);
    return product(svd.matrixU(), svd.matrixV().adjoint());
}

}  // namespace

void polar_by_svd(std::complex<double>* entries, Index rows, Index cols) {
    // Read by columns, the entries are the transpose, whose factor is the factor's transpose.
    Eigen::Map<Dense> transposed(entries, cols, rows);
    transposed = polar_factor(transposed);
}

Matrix polar_by_svd(const Matrix& matrix) {
    const Dense dense = widen(matrix);
    if (!dense.allFinite()) return Matrix::zeros(matrix.rows(), matrix.cols());
    return narrow(polar_factor(dense));
}

// In double precision, the Gram matrix of single-precision entries loses nothing that matters.
PrincipalAxes principal_axes(const Matrix& square) {
    const Dense dense = widen(square);
    const Eigen::SelfAdjointEigenSolver<Dense> solver(product(dense.adjoint(), dense));
    const Dense right = solver.eigenvectors().rowwise().reverse();
    Dense left = product(dense, right);
    Vector<double> energies(square.cols());
    for (Index k = 0; k < square.cols(); ++k) {
        energies[k] = left.col(k).squaredNorm();
        left.col(k).normalize();
    }
    return {std::move(energies), narrow(left), narrow(right)};
}

Eigenmodes eigenmodes(const Matrix& square) {
    constexpr double kMostCondition = 1e6;  // past it, float32 keeps nothing of the product
    const Index size = square.cols();
    const Eigen::ComplexEigenSolver<Dense> solver(widen(square));
    if (solver.info() == Eigen::Success) {
        const Dense inverse = solver.eigenvectors().partialPivLu().inverse();
        if (inverse.norm() < kMostCondition) {
            const auto& values = solver.eigenvalues();
            return {Complexes(values.begin(), values.end()), narrow(solver.eigenvectors()),
                    narrow(inverse)};
        }
    }
    return {Complexes(size), Matrix::zeros(size, size), Matrix::zeros(size, size)};
}

Reals shifted_inverse_form(const Matrix& square, double shift, const Matrix& vectors) {
    const Dense dense = widen(square);
    Dense gram = product(dense, dense.adjoint());
    gram.diagonal().array() -= shift;
    const Eigen::LLT<Dense> cholesky(gram);
    const Dense given = widen(vectors);
    const Dense solved = cholesky.matrixL().solve(given);
    Reals forms(vectors.cols());
    for (Index k = 0; k < vectors.cols(); ++k) {
        forms[k] = static_cast<float>(solved.col(k).squaredNorm() / given.col(k).squaredNorm());
    }
    return forms;
}

Axes3 axes_of(const Symmetric3& matrix) {
    Eigen::Matrix3d entries;
    for (Index i = 0; i < 3; ++i) entries.row(i) = Eigen::RowVector3d::Map(matrix[i].data());
    Eigen::SelfAdjointEigenSolver<Eigen::Matrix3d> solver;
    solver.computeDirect(entries);
    Axes3 axes{};
    for (Index i = 0; i < 3; ++i) {
        axes.values[i] = solver.eigenvalues()[i];
        Eigen::Vector3d::Map(axes.vectors[i].data()) = solver.eigenvectors().col(i);
    }
    return axes;
}

}  // namespace blindmimo
