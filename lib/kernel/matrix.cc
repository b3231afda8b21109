#include "kernel/matrix.h"

#include <algorithm>
#include <cstring>

namespace blindmimo {

Matrix::Matrix(const View& view) : Matrix(view.rows, view.cols) {
    for (Index i = 0; i < rows_; ++i) {
        Complex* target = row(i);
        const Complex* source = view.data + i * view.row_step;
        if (view.conjugated) {
            for (Index j = 0; j < cols_; ++j) target[j] = std::conj(source[j * view.col_step]);
        } else if (view.col_step == 1) {
            std::copy_n(source, cols_, target);
        } else {
            for (Index j = 0; j < cols_; ++j)
                std::memcpy(target + j, source + j * view.col_step, sizeof(Complex));
        }
        std::fill(target + cols_, target + stride_, Complex{});
    }
}

Matrix Matrix::zeros(Index rows, Index cols) {
    Matrix matrix(rows, cols);
    std::memset(matrix.block_.data(), 0, matrix.bytes());
    return matrix;
}

Matrix Matrix::identity(Index size) {
    Matrix matrix = zeros(size, size);
    for (Index i = 0; i < size; ++i) matrix(i, i) = 1;
    return matrix;
}

Matrix Matrix::copy() const {
    Matrix matrix(rows_, cols_);
    std::memcpy(matrix.block_.data(), block_.data(), bytes());
    return matrix;
}

Matrix Matrix::columns(const Indices& chosen) const {
    Matrix matrix = zeros(rows_, static_cast<Index>(chosen.size()));
    for (Index i = 0; i < rows_; ++i) {
        for (Index j = 0; j < matrix.cols_; ++j) matrix(i, j) = (*this)(i, chosen[j]);
    }
    return matrix;
}

}  // namespace blindmimo
