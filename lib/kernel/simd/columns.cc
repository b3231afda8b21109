// Operations that treat each column, or each entry, by itself.
#include "constants/linalg.h"
#include "kernel/simd/config.h"
#include "kernel/simd/primitives.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/simd/columns.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>

#include "kernel/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {

// Sums term(row, col) down each column.
template <class Term>
HWY_INLINE Complexes sum_columns(Index rows, Index cols, const Term& term) {
    Complexes sums(cols);
    for (Index col = 0; col < cols; col += kLanes) {
        Pack total = all(0);
        for (Index first = 0; first < rows; first += kChunk) {
            Pack part = all(0);
            const Index end = std::min(rows, first + kChunk);
            for (Index row = first; row < end; ++row) part = hn::Add(part, term(row, col));
            total = hn::Add(total, part);
        }
        store_columns(total, sums, col);
    }
    return sums;
}

// Applies `function` to each vector of a matrix.
template <class Function>
HWY_INLINE Matrix map_entries(const Matrix& matrix, const Function& function) {
    Matrix result = Matrix::uninitialized(matrix.rows(), matrix.cols());
    const Complex* from = matrix.row(0);
    Complex* to = result.row(0);
    const Index stride = matrix.stride();
    const Index end = matrix.rows() * stride;
    for (Index col = 0; col < matrix.cols(); col += kLanes) {
        for (Index at = col; at < end; at += stride) store(function(load(from + at)), to + at);
    }
    return result;
}

Complexes column_dots(const Matrix& a, const Matrix& b, Index lag) {
    return sum_columns(a.rows() - lag, a.cols(), [&](Index row, Index col) HWY_ATTR {
        return product(load(b.row(row + lag) + col), conjugate(load(a.row(row) + col)));
    });
}

Complexes column_sums(const Matrix& matrix) {
    return sum_columns(matrix.rows(), matrix.cols(),
                       [&](Index row, Index col) HWY_ATTR { return load(matrix.row(row) + col); });
}

Reals column_distances(const Matrix& a, const Matrix& b) {
    const Complexes parts = sum_columns(a.rows(), a.cols(), [&](Index row, Index col) HWY_ATTR {
        const Pack apart = hn::Sub(load(a.row(row) + col), load(b.row(row) + col));
        return hn::Mul(apart, apart);
    });
    Reals sums(parts.size());
    for (std::size_t k = 0; k < sums.size(); ++k) sums[k] = parts[k].real() + parts[k].imag();
    return sums;
}

// result = a · diag(alpha), or with `add`, result += that.
void scale_into(const Matrix& a, const Complexes& alpha, bool add, Matrix& result) {
    const Complex* from = a.row(0);
    Complex* to = result.row(0);
    const Index stride = a.stride();
    const Index end = a.rows() * stride;
    for (Index col = 0; col < a.cols(); col += kLanes) {
        const Pack factors = per_column(alpha, col);
        for (Index at = col; at < end; at += stride) {
            const Pack scaled = product(load(from + at), factors);
            store(add ? hn::Add(scaled, load(to + at)) : scaled, to + at);
        }
    }
}

Matrix entry_product(const Matrix& a, const Matrix& b, Take take_b) {
    Matrix result = Matrix::uninitialized(a.rows(), a.cols());
    const Pack flip = pairs(0.0F, take_b == Take::kConjugate ? -0.0F : 0.0F);
    for (Index row = 0; row < a.rows(); ++row) {
        for (Index col = 0; col < a.cols(); col += kLanes) {
            const Pack other = hn::Xor(load(b.row(row) + col), flip);
            store(product(load(a.row(row) + col), other), result.row(row) + col);
        }
    }
    return result;
}

// 1 / |y| to float precision: the processor's estimate and one Newton step.
HWY_INLINE Pack inverse_size(Pack y) {
    const Pack size2 = hn::Add(power(y), all(constants::linalg::kTiny));
    const Pack guess = hn::ApproximateReciprocalSqrt(size2);
    const Pack excess = hn::NegMulAdd(hn::Mul(size2, guess), guess, all(1));
    const Pack series = hn::MulAdd(excess, all(0.375F), all(0.5F));
    return hn::MulAdd(hn::Mul(guess, excess), series, guess);
}

HWY_INLINE Pack square(Pack y) { return product(y, y); }

// The cosine is the sine a quarter of a cycle on.
HWY_INLINE Pack phasor(Pack y) {
    const Pack cycles = hn::DupEven(y);
    const Pack parts = hn::Add(hn::Sub(cycles, hn::Round(cycles)), pairs(0.25F, 0));
    return hn::Sin(kFloats, hn::Mul(parts, all(static_cast<float>(2 * kPi))));
}

Matrix apply(Curve curve, const Matrix& matrix) {
    switch (curve) {
        case Curve::kConjugate:
            return map_entries(matrix, [](Pack y) HWY_ATTR { return conjugate(y); });
        case Curve::kReal:
            return map_entries(matrix, [](Pack y) HWY_ATTR { return hn::OddEven(all(0), y); });
        case Curve::kCubic:
            return map_entries(matrix, [](Pack y) HWY_ATTR {
                return hn::Mul(y, hn::Mul(power(y), inverse_size(y)));
            });
        case Curve::kPhase:
            return map_entries(matrix, [](Pack y) HWY_ATTR { return hn::Mul(y, inverse_size(y)); });
        case Curve::kKurtosis:
            return map_entries(
                matrix, [](Pack y) HWY_ATTR { return hn::Mul(y, hn::Sub(all(2), power(y))); });
        case Curve::kSquare:
            return map_entries(matrix, [](Pack y) HWY_ATTR { return square(y); });
        case Curve::kFourth:
            return map_entries(matrix, [](Pack y) HWY_ATTR { return square(square(y)); });
        case Curve::kPhasor:
            return map_entries(matrix, [](Pack y) HWY_ATTR { return phasor(y); });
        case Curve::kEighth:
            break;
    }
    return map_entries(matrix, [](Pack y) HWY_ATTR {
        return hn::Mul(power(y), square(square(square(hn::Mul(y, inverse_size(y))))));
    });
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(column_dots);
HWY_EXPORT(column_sums);
HWY_EXPORT(column_distances);
HWY_EXPORT(scale_into);
HWY_EXPORT(entry_product);
HWY_EXPORT(apply);

Complexes column_dots(const Matrix& a, const Matrix& b, Index lag) {
    return HWY_DYNAMIC_DISPATCH(column_dots)(a, b, lag);
}

Complexes column_sums(const Matrix& matrix) { return HWY_DYNAMIC_DISPATCH(column_sums)(matrix); }

Reals column_distances(const Matrix& a, const Matrix& b) {
    return HWY_DYNAMIC_DISPATCH(column_distances)(a, b);
}

Matrix scale_columns(const Matrix& a, const Complexes& alpha) {
    Matrix result = Matrix::uninitialized(a.rows(), a.cols());
    HWY_DYNAMIC_DISPATCH(scale_into)(a, alpha, false, result);
    return result;
}

Matrix combine_columns(const Matrix& a, const Complexes& alpha, const Matrix& b,
                       const Complexes& beta) {
    Matrix result = scale_columns(a, alpha);
    HWY_DYNAMIC_DISPATCH(scale_into)(b, beta, true, result);
    return result;
}

Matrix entry_product(const Matrix& a, const Matrix& b, Take take_b) {
    return HWY_DYNAMIC_DISPATCH(entry_product)(a, b, take_b);
}

Matrix apply(Curve curve, const Matrix& matrix) {
    return HWY_DYNAMIC_DISPATCH(apply)(curve, matrix);
}

}  // namespace blindmimo
#endif
