#include "kernel/front_end/algebra.h"

#include <algorithm>
#include <cmath>

#include "kernel/simd/primitives.h"

namespace blindmimo {

Complexes phasors(const Reals& cycles) {
    Matrix line = Matrix::zeros(1, static_cast<Index>(cycles.size()));
    std::copy(cycles.begin(), cycles.end(), line.row(0));
    return row_of(apply(Curve::kPhasor, line), 0);
}

Complexes product(Complexes a, const Complexes& b) {
    for (std::size_t i = 0; i < a.size(); ++i) a[i] = times(a[i], b[i]);
    return a;
}

Complex dot(const Complexes& a, const Complexes& b) {
    std::complex<double> sum;
    for (std::size_t i = 0; i < a.size(); ++i) sum += times(std::conj(a[i]), b[i]);
    return Complex(sum);
}

Complexes row_of(const Matrix& matrix, Index row) {
    return {matrix.row(row), matrix.row(row) + matrix.cols()};
}

}  // namespace blindmimo
