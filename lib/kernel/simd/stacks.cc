// Many small problems side by side: each column holds a small matrix, row after row.
#include "kernel/simd/config.h"
#include "kernel/simd/primitives.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/simd/stacks.cc"
#include <hwy/foreach_target.h>

#include "kernel/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {

// This share of the diagonal exceeds float32's rounding, which could make a matrix indefinite.
constexpr float kRaise = 2e-6F;

Matrix stacked_products(const Matrix& a, const Matrix& b, Index depth, Take take_a) {
    const Index left = a.rows() / depth;
    const Index right = b.rows() / depth;
    Matrix result = Matrix::uninitialized(left * right, a.cols());
    const Pack signs = take_a == Take::kConjugate ? pairs(1, -1) : pairs(-1, 1);
    const Index stride = a.stride();
    for (Index col = 0; col < a.cols(); col += kLanes) {
        for (Index entry = 0; entry < left * right; ++entry) {
            const Complex* one = a.row(entry / right * depth) + col;
            const Complex* other = b.row(entry % right * depth) + col;
            Pack by_real = all(0);
            Pack by_imag = all(0);
            for (Index at = 0; at < depth * stride; at += stride) {
                const Pack factor = load(one + at);
                const Pack value = load(other + at);
                by_real = hn::MulAdd(hn::DupEven(factor), value, by_real);
                by_imag = hn::MulAdd(hn::DupOdd(factor), value, by_imag);
            }
            store(hn::MulAdd(swapped(by_imag), signs, by_real), result.row(entry) + col);
        }
    }
    return result;
}

// Gauss-Jordan in place. No pivot of I + gram is below one, so none needs to be searched for.
Matrix stacked_inverses(const Matrix& grams, Index size) {
    Matrix result = grams.copy();
    for (Index col = 0; col < result.cols(); col += kLanes) {
        const auto at = [&](Index i, Index j) { return result.row(i * size + j) + col; };
        for (Index k = 0; k < size; ++k) {
            store(hn::MulAdd(load(at(k, k)), pairs(1 + kRaise, 0), pairs(1, 0)), at(k, k));
        }
        for (Index k = 0; k < size; ++k) {
            const Pack per_pivot = hn::Div(all(1), hn::Max(hn::DupEven(load(at(k, k))), all(1)));
            store(pairs(1, 0), at(k, k));
            for (Index j = 0; j < size; ++j) store(hn::Mul(load(at(k, j)), per_pivot), at(k, j));
            for (Index i = 0; i < size; ++i) {
                if (i == k) continue;
                const Pack weight = load(at(i, k));
                store(all(0), at(i, k));
                for (Index j = 0; j < size; ++j) {
                    store(hn::Sub(load(at(i, j)), product(load(at(k, j)), weight)), at(i, j));
                }
            }
        }
    }
    return result;
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(stacked_products);
HWY_EXPORT(stacked_inverses);

Matrix stacked_products(const Matrix& a, const Matrix& b, Index depth, Take take_a) {
    return HWY_DYNAMIC_DISPATCH(stacked_products)(a, b, depth, take_a);
}

Matrix stacked_inverses(const Matrix& grams, Index size) {
    return HWY_DYNAMIC_DISPATCH(stacked_inverses)(grams, size);
}

}  // namespace blindmimo
#endif
