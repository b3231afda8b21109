#include "kernel/carrier.h"

#include <algorithm>
#include <cmath>

#include "constants/carrier.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

using namespace constants::carrier;

Matrix stripped(const Matrix& outputs, const Constellation& points) {
    if (points.symmetry == 2) return apply(Curve::kSquare, outputs);
    return apply(points.symmetry == 4 ? Curve::kFourth : Curve::kEighth, outputs);
}

}  // namespace

Matrix carriers(const Reals& cfo, Index frame_len) {
    const auto count = static_cast<Index>(cfo.size());
    Vector<std::complex<double>> now(count);
    Vector<std::complex<double>> step(count);
    for (Index k = 0; k < count; ++k) {
        now[k] = std::polar(1.0, kPi * cfo[k] * static_cast<double>(1 - frame_len));
        step[k] = std::polar(1.0, 2 * kPi * cfo[k]);
    }
    Matrix waves = Matrix::zeros(frame_len, count);
    for (Index t = 0; t < frame_len; ++t) {
        for (Index k = 0; k < count; ++k) {
            waves(t, k) = Complex(now[k]);
            now[k] = times(now[k], step[k]);
        }
    }
    return waves;
}

Fourier frequency_search(Index frame_len) {
    Index size = 1;
    while (size < kZeroPadding * frame_len) size *= 2;
    return Fourier({1, size});
}

Reals find_frequency(const Matrix& outputs, const Constellation& points, double max_cfo,
                     const Fourier& search) {
    const Matrix spectra = search.of_rows(stripped(outputs, points).transpose());
    const Index size = search.size();
    const auto bins_a_cycle = static_cast<double>(size * points.symmetry);
    const Index reach =
        std::min(static_cast<Index>(std::ceil(max_cfo * bins_a_cycle)), size / 2 - 1);
    Reals cfo(outputs.cols());
    for (Index k = 0; k < outputs.cols(); ++k) {
        float strongest = -1;
        for (Index bin = -reach; bin <= reach; ++bin) {
            const float power = squared(spectra(k, bin < 0 ? bin + size : bin));
            if (power > strongest) {
                strongest = power;
                cfo[k] = static_cast<float>(static_cast<double>(bin) / bins_a_cycle);
            }
        }
    }
    return cfo;
}

Complexes find_phase(const Matrix& outputs, const Constellation& points) {
    Complexes turns = column_sums(stripped(outputs, points));
    for (Complex& turn : turns) {
        const float angle = std::arg(points.symmetry == 4 ? -turn : turn);
        turn = std::polar(1.0F, -angle / static_cast<float>(points.symmetry));
    }
    return turns;
}

}  // namespace blindmimo
