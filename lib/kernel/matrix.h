// Complex single-precision matrices.
//
// The kernel keeps one stream in each column, so its streams, filters and symbols are the
// transposes of the numpy stages'. SIMD lanes then run across the users, a sum over time needs no
// shuffle, and the symbols come out in the order that a stream carries them.
#pragma once

#include <complex>
#include <cstddef>

#include "kernel/memory.h"

namespace blindmimo {

using Index = std::ptrdiff_t;
using Complex = std::complex<float>;
using Reals = Vector<float>;
using Complexes = Vector<Complex>;
using Indices = Vector<Index>;

constexpr double kPi = 3.14159265358979323846;

// Someone else's entries, read in place with any steps, and perhaps conjugated.
struct View {
    const Complex* data;
    Index rows;
    Index cols;
    Index row_step;
    Index col_step;
    bool conjugated = false;

    Complex operator()(Index row, Index col) const {
        const Complex entry = data[row * row_step + col * col_step];
        return conjugated ? std::conj(entry) : entry;
    }
    [[nodiscard]] View transpose() const {
        return {data, cols, rows, col_step, row_step, conjugated};
    }
    [[nodiscard]] View conjugate() const {
        return {data, rows, cols, row_step, col_step, !conjugated};
    }
    [[nodiscard]] View adjoint() const { return transpose().conjugate(); }
    // `count` rows, taking every `every`-th from `first` on.
    [[nodiscard]] View some_rows(Index first, Index count, Index every = 1) const {
        return {data + first * row_step, count, cols, row_step * every, col_step, conjugated};
    }
    [[nodiscard]] View some_columns(Index first, Index count) const {
        return transpose().some_rows(first, count).transpose();
    }
};

// `count` matrices, each `step` entries after the one before.
struct Batch {
    View first;
    Index count;
    Index step;

    View operator[](Index index) const {
        View view = first;
        view.data += index * step;
        return view;
    }
    [[nodiscard]] Batch transpose() const { return {first.transpose(), count, step}; }
};

// The values as a matrix of one row.
inline View as_row(const Complexes& values) {
    const auto count = static_cast<Index>(values.size());
    return {values.data(), 1, count, count, 1};
}

// Row-major, each row padded to whole SIMD vectors. The padding is initialised but meaningless.
class Matrix {
public:
    Matrix() = default;
    explicit Matrix(const View& view);

    static Matrix zeros(Index rows, Index cols);
    static Matrix identity(Index size);
    // For a primitive that writes whole vectors.
    static Matrix uninitialized(Index rows, Index cols) { return {rows, cols}; }

    [[nodiscard]] Index rows() const { return rows_; }
    [[nodiscard]] Index cols() const { return cols_; }
    [[nodiscard]] Index stride() const { return stride_; }
    Complex* row(Index index) { return static_cast<Complex*>(block_.data()) + index * stride_; }
    [[nodiscard]] const Complex* row(Index index) const {
        return static_cast<const Complex*>(block_.data()) + index * stride_;
    }
    Complex& operator()(Index index, Index col) { return row(index)[col]; }
    Complex operator()(Index index, Index col) const { return row(index)[col]; }

    [[nodiscard]] View view() const { return {row(0), rows_, cols_, stride_, 1}; }
    operator View() const { return view(); }  // NOLINT(google-explicit-constructor)
    [[nodiscard]] View transpose() const { return view().transpose(); }
    [[nodiscard]] View adjoint() const { return view().adjoint(); }
    [[nodiscard]] Matrix copy() const;
    [[nodiscard]] Matrix columns(const Indices& chosen) const;

private:
    static constexpr Index kPadding = kAlignment / sizeof(Complex);

    Matrix(Index rows, Index cols)
        : rows_(rows), cols_(cols), stride_(stride_for(cols)), block_(bytes()) {}
    // Rows that lie a multiple of 512 bytes apart would crowd into a few sets of the cache.
    static Index stride_for(Index cols) {
        const Index vectors = (cols + kPadding - 1) / kPadding;
        return (vectors + static_cast<Index>(vectors > 0 && vectors % 8 == 0)) * kPadding;
    }
    [[nodiscard]] std::size_t bytes() const { return rows_ * stride_ * sizeof(Complex); }

    Index rows_ = 0;
    Index cols_ = 0;
    Index stride_ = 0;
    Block block_;
};

// The plain formulas. The standard operators also recover infinities, at several times the cost.
template <class Real>
std::complex<Real> times(std::complex<Real> a, std::complex<Real> b) {
    return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

template <class Real>
Real squared(std::complex<Real> value) {
    return value.real() * value.real() + value.imag() * value.imag();
}

}  // namespace blindmimo
