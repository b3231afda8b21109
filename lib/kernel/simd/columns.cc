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

// Sums down each column. add(sum, at) adds the entries at that offset to a vector of sums.
template <class Add>
HWY_INLINE Complexes sum_columns(const Matrix& shape, Index rows, const Add& add) {
    Complexes sums(shape.cols());
    const Index stride = shape.stride();
    in_strips(shape.cols(), [&](Index col, auto vectors) HWY_ATTR {
        std::array<Pack, 2> totals{all(0), all(0)};
        for (Index first = 0; first < rows; first += kChunk) {
            std::array<Pack, 2> parts{all(0), all(0)};
            const Index end = std::min(rows, first + kChunk) * stride;
            for (Index at = first * stride + col; at < end; at += stride) {
                for (Index i = 0; i < vectors; ++i) parts[i] = add(parts[i], at + i * kLanes);
            }
            for (Index i = 0; i < vectors; ++i) totals[i] = hn::Add(totals[i], parts[i]);
        }
        for (Index i = 0; i < vectors; ++i) store_columns(totals[i], sums, col + i * kLanes);
    });
    return sums;
}

// A matrix of that shape. For each vector of columns, maker(col) gives a function of the offset.
template <class Maker>
HWY_INLINE Matrix fill_columns(const Matrix& shape, const Maker& maker) {
    Matrix result = Matrix::uninitialized(shape.rows(), shape.cols());
    Complex* to = result.row(0);
    const Index stride = shape.stride();
    const Index end = shape.rows() * stride;
    in_strips(shape.cols(), [=](Index col, auto vectors) HWY_ATTR {
        const auto left = maker(col);
        const auto right = maker(col + (vectors - 1) * kLanes);
        for (Index at = col; at < end; at += stride) {
            store(left(at), to + at);
            if (vectors > 1) store(right(at + kLanes), to + at + kLanes);
        }
    });
    return result;
}

// Applies `function` to each vector of a matrix.
template <class Function>
HWY_INLINE Matrix map_entries(const Matrix& matrix, const Function& function) {
    const auto entries = [from = matrix.row(0), function](Index at)
                             HWY_ATTR { return function(load(from + at)); };
    return fill_columns(matrix, [=](Index /*col*/) { return entries; });
}

Complexes column_dots(const Matrix& a, const Matrix& b, Index lag) {
    const Complex* one = a.row(0);
    const Complex* other = b.row(lag);
    return sum_columns(a, a.rows() - lag, [=](Pack sum, Index at) HWY_ATTR {
        return hn::Add(sum, product(load(other + at), conjugate(load(one + at))));
    });
}

Complexes column_sums(const Matrix& matrix) {
    const Complex* from = matrix.row(0);
    return sum_columns(matrix, matrix.rows(),
                       [=](Pack sum, Index at) HWY_ATTR { return hn::Add(sum, load(from + at)); });
}

template <class Entries>
HWY_INLINE Reals sum_squares(const Matrix& shape, const Entries& entries) {
    const Complexes parts = sum_columns(shape, shape.rows(), [=](Pack sum, Index at) HWY_ATTR {
        const Pack each = entries(at);
        return hn::MulAdd(each, each, sum);
    });
    Reals sums(parts.size());
    for (std::size_t k = 0; k < sums.size(); ++k) sums[k] = parts[k].real() + parts[k].imag();
    return sums;
}

Reals column_energies(const Matrix& matrix) {
    return sum_squares(matrix,
                       [from = matrix.row(0)](Index at) HWY_ATTR { return load(from + at); });
}

Reals column_distances(const Matrix& a, const Matrix& b) {
    return sum_squares(a, [one = a.row(0), other = b.row(0)](Index at)
                              HWY_ATTR { return hn::Sub(load(one + at), load(other + at)); });
}

Matrix scale_columns(const Matrix& a, const Complexes& alpha) {
    return fill_columns(a, [&](Index col) HWY_ATTR {
        return [from = a.row(0), factors = per_column(alpha, col)](Index at)
                   HWY_ATTR { return product(load(from + at), factors); };
    });
}

Matrix combine_columns(const Matrix& a, const Complexes& alpha, const Matrix& b,
                       const Complexes& beta) {
    return fill_columns(a, [&](Index col) HWY_ATTR {
        return [one = a.row(0), other = b.row(0), first = per_column(alpha, col),
                second = per_column(beta, col)](Index at) HWY_ATTR {
            return hn::Add(product(load(one + at), first), product(load(other + at), second));
        };
    });
}

Matrix entry_product(const Matrix& a, const Matrix& b, Take take_b) {
    const Pack flip = pairs(0.0F, take_b == Take::kConjugate ? -0.0F : 0.0F);
    const auto entries = [one = a.row(0), other = b.row(0), flip](Index at) HWY_ATTR {
        return product(load(one + at), hn::Xor(load(other + at), flip));
    };
    return fill_columns(a, [&](Index /*col*/) HWY_ATTR { return entries; });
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
HWY_EXPORT(column_energies);
HWY_EXPORT(scale_columns);
HWY_EXPORT(combine_columns);
HWY_EXPORT(entry_product);
HWY_EXPORT(apply);

Complexes column_dots(const Matrix& a, const Matrix& b, Index lag) {
    return HWY_DYNAMIC_DISPATCH(column_dots)(a, b, lag);
}

Complexes column_sums(const Matrix& matrix) { return HWY_DYNAMIC_DISPATCH(column_sums)(matrix); }

Reals column_distances(const Matrix& a, const Matrix& b) {
    return HWY_DYNAMIC_DISPATCH(column_distances)(a, b);
}

Reals column_energies(const Matrix& matrix) {
    return HWY_DYNAMIC_DISPATCH(column_energies)(matrix);
}

Matrix scale_columns(const Matrix& a, const Complexes& alpha) {
    return HWY_DYNAMIC_DISPATCH(scale_columns)(a, alpha);
}

Matrix combine_columns(const Matrix& a, const Complexes& alpha, const Matrix& b,
                       const Complexes& beta) {
    return HWY_DYNAMIC_DISPATCH(combine_columns)(a, alpha, b, beta);
}

Matrix entry_product(const Matrix& a, const Matrix& b, Take take_b) {
    return HWY_DYNAMIC_DISPATCH(entry_product)(a, b, take_b);
}

Matrix apply(Curve curve, const Matrix& matrix) {
    return HWY_DYNAMIC_DISPATCH(apply)(curve, matrix);
}

}  // namespace blindmimo
#endif
