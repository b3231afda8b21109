#include "kernel/grid/spread.h"

#include "kernel/simd/primitives.h"

namespace blindmimo::grid {

Reals cosines(const Batch& one, const Batch& other, const Indices& lags) {
    Reals found(lags.size() * one.count, -1);
    Vector<double> energies(one.count);
    for (Index n = 0; n < one.count; ++n) energies[n] = energy(one[n]);
    for (Index n = 0; n < other.count; ++n) {
        const Matrix columns(other[n].transpose());
        const double own = energy(other[n]);
        float* entry = found.data() + n;
        for (const Index lag : lags) {
            if (n + lag < one.count && own * energies[n + lag] > 0) {
                const Matrix products = multiply(one[n + lag], columns, Take::kConjugate);
                float sum = 0;
                for (const float each : column_energies(products)) sum += each;
                *entry = static_cast<float>(sum / (own * energies[n + lag]));
            }
            entry += one.count;
        }
    }
    return found;
}

}  // namespace blindmimo::grid
