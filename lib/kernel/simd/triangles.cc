// The Cholesky factor and its inverse, a row at a time, with the sums in registers.
#include <cmath>

#include "kernel/linalg.h"
#include "kernel/simd/config.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/simd/triangles.cc"
#include <hwy/foreach_target.h>

#include "kernel/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {

// Rows `first` to `stop` of an upper triangular matrix, and a weight for each.
struct Terms {
    const Complex* weights;  // that of row 0
    Index step;
    Index first;
    Index stop;
    Pack signs;  // of the products with the weights' imaginary parts
};

// Subtracts the terms from another row of their matrix, from the vector at `col` on.
template <Index kPacks = 4>
HWY_INLINE void subtract(const Terms& terms, Matrix& matrix, Index row, Index col) {
    for (; col + (kPacks - 1) * kLanes < matrix.cols(); col += kPacks * kLanes) {
        std::array<Pack, kPacks> by_real;
        std::array<Pack, kPacks> by_imag;
        for (Index n = 0; n < kPacks; ++n) by_real[n] = by_imag[n] = all(0);
        for (Index k = terms.first; k < std::min(terms.stop, col + kPacks * kLanes); ++k) {
            const Complex& weight = terms.weights[k * terms.step];
            for (Index n = 0; n < kPacks; ++n) {
                const Pack value = load(matrix.row(k) + col + n * kLanes);
                by_real[n] = hn::MulAdd(all(weight.real()), value, by_real[n]);
                by_imag[n] = hn::MulAdd(all(weight.imag()), value, by_imag[n]);
            }
        }
        for (Index n = 0; n < kPacks; ++n) {
            Complex* at = matrix.row(row) + col + n * kLanes;
            store(hn::Sub(load(at), hn::MulAdd(swapped(by_imag[n]), terms.signs, by_real[n])), at);
        }
    }
    if constexpr (kPacks > 1) subtract<kPacks - 1>(terms, matrix, row, col);
}

// Scales a row, and clears it before the diagonal.
HWY_INLINE void finish(Matrix& matrix, Index row, float scale) {
    const Index first = row / kLanes * kLanes;
    const auto before = hn::FirstN(kFloats, 2 * (row - first));
    Complex* entries = matrix.row(row);
    for (Index col = 0; col < first; col += kLanes) store(all(0), entries + col);
    store(hn::IfThenZeroElse(before, hn::Mul(load(entries + first), all(scale))), entries + first);
    for (Index col = first + kLanes; col < matrix.cols(); col += kLanes) {
        store(hn::Mul(load(entries + col), all(scale)), entries + col);
    }
}

Cholesky without_weak_pivots(const Matrix& gram, float shift) {
    const Index size = gram.cols();
    Cholesky result{gram.copy(), Matrix::identity(size), 1};
    Matrix& factor = result.factor;
    Reals scales(size);
    for (Index k = 0; k < size; ++k) {
        subtract({&factor(0, k), factor.stride(), 0, k, pairs(1, -1)}, factor, k,
                 k / kLanes * kLanes);
        const float whole = gram(k, k).real();
        const float share = whole > 0 ? factor(k, k).real() / whole + shift : 0;
        const bool dropped = !(share >= kLeastPivot && whole * share > 0);
        const float root = dropped ? 0 : std::sqrt(whole * share);
        result.least = std::min(result.least, share);
        scales[k] = dropped ? 0 : 1 / root;
        finish(factor, k, scales[k]);
        factor(k, k) = root;
    }
    for (Index k = size - 1; k >= 0; --k) {
        subtract({factor.row(k), 1, k + 1, size, pairs(-1, 1)}, result.inverse, k,
                 k / kLanes * kLanes);
        finish(result.inverse, k, scales[k]);
    }
    return result;
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(without_weak_pivots);

Cholesky without_weak_pivots(const Matrix& gram, float shift) {
    return HWY_DYNAMIC_DISPATCH(without_weak_pivots)(gram, shift);
}

}  // namespace blindmimo
#endif
