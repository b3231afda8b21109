#include "kernel/simd/cells.h"

#include "kernel/simd/config.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/simd/cells.cc"
#include <hwy/foreach_target.h>

#include "kernel/simd/planes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {

using cells::Envelopes;
using cells::kBlock;
using cells::kCurves;
using cells::Signals;
using cells::Snapshots;

void covariance(const Snapshots& snapshots, const View* filters, std::complex<double>* mean,
                float* energies) {
    const Index size = filters != nullptr ? filters->rows : snapshots.antennas;
    const Index count = snapshots.count / kCell;
    Planes heard(snapshots.antennas);
    Planes outputs(filters != nullptr ? size : 0);
    const Planes& cell = filters != nullptr ? outputs : heard;
    for (Index index = 0; index < count; ++index) {
        read_columns(snapshots.data + index * kCell * snapshots.antennas, kCell, heard);
        if (filters != nullptr) mix(*filters, heard, outputs);
        energies[index] = 0;
        for (Index k = 0; k < size; ++k) {
            for (Index j = 0; j <= k; ++j) {
                const Complex entry = mean_with_conjugate(products(cell, k, cell, j));
                mean[k * size + j] += entry;
                if (j == k) energies[index] += entry.real();
            }
        }
    }
    for (Index k = 0; k < size; ++k) {
        for (Index j = 0; j <= k; ++j) {
            mean[k * size + j] /= static_cast<double>(count);
            mean[j * size + k] = std::conj(mean[k * size + j]);
        }
    }
}

void filtered(const Snapshots& snapshots, const View& filters, Complex* signals) {
    Planes cell(snapshots.antennas);
    Planes outputs(filters.rows);
    for (Index first = 0; first < snapshots.count; first += kCell) {
        read_columns(snapshots.data + first * snapshots.antennas, kCell, cell);
        mix(filters, cell, outputs);
        write_rows(outputs, signals + first * filters.rows);
    }
}

// Of a cell's first `count` samples, as (blocks, rows). The others are cleared.
HWY_INLINE void store_block_energies(Planes& cell, Index count, float* energies) {
    for (Index k = 0; k < cell.rows(); ++k) {
        std::fill(cell.real(k) + count, cell.real(k) + kCell, 0.F);
        std::fill(cell.imag(k) + count, cell.imag(k) + kCell, 0.F);
        for (Index block = 0; block * kBlock < count; ++block) {
            Pack sum = all(0);
            for (Index t = block * kBlock; t < (block + 1) * kBlock; t += kWidth) {
                const Pack x = get(cell.real(k) + t);
                const Pack y = get(cell.imag(k) + t);
                sum = hn::Add(sum, hn::MulAdd(x, x, hn::Mul(y, y)));
            }
            energies[block * cell.rows() + k] = hn::GetLane(hn::SumOfLanes(kFloats, sum));
        }
    }
}

void glided(const Snapshots& snapshots, const View& first, const View& change, Complex* outputs,
            float* energies) {
    const Index size = first.rows;
    Planes cell(snapshots.antennas);
    Planes fixed(size);
    Planes moving(size);
    bool moves = false;
    for (Index k = 0; k < size; ++k) {
        for (Index m = 0; m < change.cols; ++m) moves = moves || change(k, m) != Complex{};
    }
    for (Index start = 0; start < snapshots.count; start += kCell) {
        const Index count = std::min(kCell, snapshots.count - start);
        read_columns(snapshots.data + start * snapshots.antennas, count, cell);
        mix(first, cell, fixed);
        if (moves) mix(change, cell, moving);
        for (Index k = 0; k < size; ++k) {
            float* real = fixed.real(k);
            float* imag = fixed.imag(k);
            for (Index t = 0; moves && t < kCell; t += kWidth) {
                const Pack time = hn::Iota(kFloats, static_cast<float>(start + t));
                put(hn::MulAdd(time, get(moving.real(k) + t), get(real + t)), real + t);
                put(hn::MulAdd(time, get(moving.imag(k) + t), get(imag + t)), imag + t);
            }
        }
        store_block_energies(fixed, count, energies + start / kBlock * size);
        write_columns(fixed, count, outputs + start * size);
    }
}

void second_moments(const Signals& signals, Complex* covariances, Complex* pseudo) {
    const Index size = signals.size;
    Planes cell(size);
    for (Index index = 0; index < signals.cells; ++index) {
        read_rows(signals.data + index * size * kCell, cell);
        const auto at = [&](Index k, Index j) { return (index * size + k) * size + j; };
        for (Index k = 0; k < size; ++k) {
            for (Index j = 0; j <= k; ++j) {
                const Products sums = products(cell, k, cell, j);
                covariances[at(k, j)] = mean_with_conjugate(sums);
                covariances[at(j, k)] = std::conj(covariances[at(k, j)]);
                pseudo[at(k, j)] = pseudo[at(j, k)] = mean_plain(sums);
            }
        }
    }
}

// The means that concern output k alone, which go to `place` in arrays of `count` values a curve.
// It leaves each curve times the output in `bent`, and the output's power in `power`.
HWY_INLINE void envelope(const Planes& outputs, Index k, float unit, Index place, Index count,
                         const Envelopes& found, Planes& bent, float* power) {
    static_assert(kCurves == 2, "The curves are p and 1 / (knee + p).");
    enum { kP, kP2, kP3, kP2B, kPB2, kSlope, kSlopeP, kReal, kImag, kRealB2, kImagB2, kSums };
    std::array<Pack, kSums> sums;
    for (Pack& sum : sums) sum = all(0);
    const Pack per_unit = all(1 / unit);
    for (Index t = 0; t < kCell; t += kWidth) {
        const Pack x = get(outputs.real(k) + t);
        const Pack y = get(outputs.imag(k) + t);
        const Pack energy = hn::MulAdd(x, x, hn::Mul(y, y));
        const Pack p = hn::Mul(energy, per_unit);
        const Pack b = hn::Div(all(1), hn::Add(p, all(constants::cells::kKnee)));
        put(energy, power + t);
        put(hn::Mul(p, x), bent.real(0) + t);
        put(hn::Mul(p, y), bent.imag(0) + t);
        put(hn::Mul(b, x), bent.real(1) + t);
        put(hn::Mul(b, y), bent.imag(1) + t);

        const Pack p2 = hn::Mul(p, p);
        const Pack b2 = hn::Mul(b, b);
        const Pack slope = hn::NegMulAdd(p, b2, b);
        const Pack real = hn::NegMulAdd(y, y, hn::Mul(x, x));
        const Pack imag = hn::Mul(hn::Add(x, x), y);
        sums[kP] = hn::Add(sums[kP], p);
        sums[kP2] = hn::Add(sums[kP2], p2);
        sums[kP3] = hn::MulAdd(p2, p, sums[kP3]);
        sums[kP2B] = hn::MulAdd(p2, b, sums[kP2B]);
        sums[kPB2] = hn::MulAdd(p, b2, sums[kPB2]);
        sums[kSlope] = hn::Add(sums[kSlope], slope);
        sums[kSlopeP] = hn::MulAdd(slope, p, sums[kSlopeP]);
        sums[kReal] = hn::Add(sums[kReal], real);
        sums[kImag] = hn::Add(sums[kImag], imag);
        sums[kRealB2] = hn::MulAdd(real, b2, sums[kRealB2]);
        sums[kImagB2] = hn::MulAdd(imag, b2, sums[kImagB2]);
    }
    found.slopes[place] = 2 * mean_of(sums[kP]);
    found.slopes[place + count] = mean_of(sums[kSlope]);
    found.weighted_slopes[place] = 2 * mean_of(sums[kP2]);
    found.weighted_slopes[place + count] = mean_of(sums[kSlopeP]);
    found.squares[place] = Complex(mean_of(sums[kReal]), mean_of(sums[kImag])) / unit;
    found.squares[place + count] = -Complex(mean_of(sums[kRealB2]), mean_of(sums[kImagB2])) / unit;
    found.gram[place] = mean_of(sums[kP3]);
    found.gram[place + count] = found.gram[place + 2 * count] = mean_of(sums[kP2B]);
    found.gram[place + 3 * count] = mean_of(sums[kPB2]);
}

void envelopes(const Signals& signals, const View& turn, const float* units,
               const Envelopes& found) {
    const Index size = signals.size;
    const Index count = signals.cells * size;
    Planes cell(size);
    Planes outputs(size);
    Planes bent(kCurves);
    Reals powers(size * kCell);
    for (Index index = 0; index < signals.cells; ++index) {
        read_rows(signals.data + index * size * kCell, cell);
        mix(turn, cell, outputs);
        for (Index k = 0; k < size; ++k) {
            const Index place = index * size + k;
            envelope(outputs, k, units[place], place, count, found, bent, &powers[k * kCell]);
            for (Index curve = 0; curve < kCurves; ++curve) {
                Complex* row = found.products + (curve * count + place) * size;
                for (Index j = 0; j < size; ++j) {
                    row[j] = mean_with_conjugate(products(bent, curve, outputs, j));
                }
            }
            for (Index j = 0; j <= k; ++j) {
                Pack sum = all(0);
                for (Index t = 0; t < kCell; t += kWidth) {
                    sum = hn::MulAdd(get(&powers[k * kCell + t]), get(&powers[j * kCell + t]), sum);
                }
                found.joint[place * size + j] = mean_of(sum);
                found.joint[(index * size + j) * size + k] = mean_of(sum);
            }
        }
    }
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(covariance);
HWY_EXPORT(filtered);
HWY_EXPORT(glided);
HWY_EXPORT(second_moments);
HWY_EXPORT(envelopes);

void cells::covariance(const Snapshots& snapshots, const View* filters, std::complex<double>* mean,
                       float* energies) {
    HWY_DYNAMIC_DISPATCH(covariance)(snapshots, filters, mean, energies);
}

void cells::filtered(const Snapshots& snapshots, const View& filters, Complex* signals) {
    HWY_DYNAMIC_DISPATCH(filtered)(snapshots, filters, signals);
}

void cells::glided(const Snapshots& snapshots, const View& first, const View& change,
                   Complex* outputs, float* energies) {
    HWY_DYNAMIC_DISPATCH(glided)(snapshots, first, change, outputs, energies);
}

void cells::second_moments(const Signals& signals, Complex* covariances, Complex* pseudo) {
    HWY_DYNAMIC_DISPATCH(second_moments)(signals, covariances, pseudo);
}

void cells::envelopes(const Signals& signals, const View& turn, const float* units,
                      const Envelopes& found) {
    HWY_DYNAMIC_DISPATCH(envelopes)(signals, turn, units, found);
}

}  // namespace blindmimo
#endif
