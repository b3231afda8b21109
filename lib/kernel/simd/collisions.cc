#include "kernel/simd/collisions.h"

#include <cmath>

#include "kernel/simd/config.h"
#include "kernel/spectral.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/simd/collisions.cc"
#include <hwy/foreach_target.h>

#include "kernel/simd/planes-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {

using cells::Snapshots;
using collisions::kTick;
namespace settings = constants::collisions;

HWY_INLINE float total(Pack sums) { return hn::GetLane(hn::SumOfLanes(kFloats, sums)); }

void tick_energies(const Snapshots& snapshots, const View& whitener, Complex* whitened,
                   float* energies) {
    Planes heard(snapshots.antennas);
    Planes cell(whitener.rows);
    for (Index start = 0; start < snapshots.count; start += kCell) {
        const Index count = std::min(kCell, snapshots.count - start);
        read_columns(snapshots.data + start * snapshots.antennas, count, heard);
        mix(whitener, heard, cell);
        write_columns(cell, count, whitened + start * cell.rows());
        for (Index first = 0; first < count; first += kTick) {
            Pack sum = all(0);
            for (Index row = 0; row < cell.rows(); ++row) {
                for (Index t = first; t < first + kTick; t += kWidth) {
                    const Pack x = get(cell.real(row) + t);
                    const Pack y = get(cell.imag(row) + t);
                    sum = hn::Add(sum, hn::MulAdd(x, x, hn::Mul(y, y)));
                }
            }
            energies[(start + first) / kTick] = total(sum) / kTick;
        }
    }
}

// One signal, with its real and imaginary parts apart.
struct Line {
    float* real;
    float* imag;

    [[nodiscard]] Line from(Index t) const { return {real + t, imag + t}; }
};

// The sum of a · conj(b).
HWY_INLINE Complex inner(Line a, Line b, Index count) {
    Pack real = all(0);
    Pack imag = all(0);
    for (Index t = 0; t < count; t += kWidth) {
        const Pack x = get(b.real + t);
        const Pack y = get(b.imag + t);
        real = hn::Add(real, hn::MulAdd(get(a.real + t), x, hn::Mul(get(a.imag + t), y)));
        imag = hn::Add(imag, hn::MulSub(get(a.imag + t), x, hn::Mul(get(a.real + t), y)));
    }
    return {total(real), total(imag)};
}

void piece_covariance(const Snapshots& snapshots, Complex* covariance) {
    const Index size = snapshots.antennas;
    Planes cell(size);
    std::fill_n(covariance, size * size, Complex{});
    for (Index start = 0; start < snapshots.count; start += kCell) {
        const Index count = std::min(kCell, snapshots.count - start);
        read_columns(snapshots.data + start * size, count, cell);
        for (Index k = 0; k < size; ++k) {
            for (Index j = 0; j <= k; ++j) {
                covariance[k * size + j] +=
                    inner({cell.real(k), cell.imag(k)}, {cell.real(j), cell.imag(j)}, count);
            }
        }
    }
    for (Index k = 0; k < size; ++k) {
        for (Index j = 0; j <= k; ++j) {
            covariance[k * size + j] /= static_cast<float>(snapshots.count);
            covariance[j * size + k] = std::conj(covariance[k * size + j]);
        }
    }
}

HWY_INLINE void add_outer(Symmetric3& sum, const Vector3& vector, double weight) {
    for (Index i = 0; i < 3; ++i) {
        for (Index j = 0; j < 3; ++j) sum[i][j] += weight * vector[i] * vector[j];
    }
}

HWY_INLINE void add_off_axis(Symmetric3& votes, const Symmetric3& matrix, double weight) {
    const Axes3 axes = axes_of(matrix);
    for (const Index end : {0, 2}) {
        const double apart = axes.values[end] - axes.values[1];
        add_outer(votes, axes.vectors[end], weight * apart * apart);
    }
}

// The votes of the Stokes vector's scatter, and of its means in parts.
HWY_INLINE Symmetric3 stokes_votes(Line u, Line v, Index count) {
    const Index ticks = count / kTick;
    const Index parts = std::min(Index{settings::kParts}, ticks);
    const auto share = 1 / static_cast<double>(count);
    std::array<Pack, 6> squares;
    for (Pack& sum : squares) sum = all(0);
    Symmetric3 between{};
    Vector3 mean{};
    for (Index part = 0; part < parts; ++part) {
        const Index first = part * ticks / parts * kTick;
        const Index stop = (part + 1) * ticks / parts * kTick;
        std::array<Pack, 3> sums{all(0), all(0), all(0)};
        for (Index t = first; t < stop; t += kWidth) {
            const Pack a = get(u.real + t);
            const Pack b = get(u.imag + t);
            const Pack x = get(v.real + t);
            const Pack y = get(v.imag + t);
            const Pack one = hn::MulAdd(a, a, hn::Mul(b, b));
            const Pack other = hn::MulAdd(x, x, hn::Mul(y, y));
            const Pack unit = hn::Div(all(1), hn::Add(hn::Add(one, other), all(settings::kKnee)));
            const Pack twice = hn::Add(unit, unit);
            const std::array<Pack, 3> stokes{hn::Mul(hn::Sub(one, other), unit),
                                             hn::Mul(hn::MulAdd(a, x, hn::Mul(b, y)), twice),
                                             hn::Mul(hn::MulSub(b, x, hn::Mul(a, y)), twice)};
            for (Index i = 0, n = 0; i < 3; ++i) {
                sums[i] = hn::Add(sums[i], stokes[i]);
                for (Index j = 0; j <= i; ++j, ++n) {
                    squares[n] = hn::MulAdd(stokes[i], stokes[j], squares[n]);
                }
            }
        }
        const Vector3 sum{total(sums[0]), total(sums[1]), total(sums[2])};
        add_outer(between, sum, share / static_cast<double>(stop - first));
        for (Index i = 0; i < 3; ++i) mean[i] += sum[i] * share;
    }
    Symmetric3 scatter{};
    for (Index i = 0, n = 0; i < 3; ++i) {
        for (Index j = 0; j <= i; ++j, ++n)
            scatter[i][j] = scatter[j][i] = total(squares[n]) * share;
    }
    add_outer(scatter, mean, -1);
    add_outer(between, mean, -1);
    Symmetric3 votes{};
    add_off_axis(votes, scatter, settings::kScatterVote);
    add_off_axis(votes, between, settings::kPartVote);
    return votes;
}

// Zeros follow the lines, for the lags.
HWY_INLINE Vector3 axis(Line u, Line v, Index count) {
    Symmetric3 votes = stokes_votes(u, v, count);
    const double weight = settings::kLagVote / static_cast<double>(count * count);
    for (Index step = 0, lag = 1; step < settings::kLags; ++step, lag *= settings::kLagStep) {
        const Complex own = inner(u.from(lag), u, count) - inner(v.from(lag), v, count);
        const Complex uv = inner(u.from(lag), v, count);
        const Complex vu = inner(v.from(lag), u, count);
        add_outer(votes, {own.real(), (uv + vu).real(), (uv - vu).imag()}, weight);
        add_outer(votes, {own.imag(), (uv + vu).imag(), (vu - uv).real()}, weight);
    }
    const Vector3 best = axes_of(votes).vectors[2];
    return best[0] >= 0 ? best : Vector3{-best[0], -best[1], -best[2]};
}

HWY_INLINE void turn(Line u, Line v, Index count, float cosine, Complex sine) {
    const Pack c = all(cosine);
    const Pack p = all(sine.real());
    const Pack q = all(sine.imag());
    for (Index t = 0; t < count; t += kWidth) {
        const Pack a = get(u.real + t);
        const Pack b = get(u.imag + t);
        const Pack x = get(v.real + t);
        const Pack y = get(v.imag + t);
        put(hn::NegMulAdd(q, y, hn::MulAdd(p, x, hn::Mul(c, a))), u.real + t);
        put(hn::MulAdd(q, x, hn::MulAdd(p, y, hn::Mul(c, b))), u.imag + t);
        put(hn::NegMulAdd(q, b, hn::NegMulAdd(p, a, hn::Mul(c, x))), v.real + t);
        put(hn::MulAdd(q, a, hn::NegMulAdd(p, b, hn::Mul(c, y))), v.imag + t);
    }
}

void unmixed(const Snapshots& snapshots, Index size, Complex* filters, Complex* moments) {
    const Index count = snapshots.count;
    const Index antennas = snapshots.antennas;
    const Index stride = count + kTick;
    Reals floats(2 * size * stride);
    const auto line = [&](Index k) {
        return Line{&floats[2 * k * stride], &floats[(2 * k + 1) * stride]};
    };
    Planes heard(antennas);
    Planes cell(size);
    for (Index start = 0; start < count; start += kCell) {
        const Index some = std::min(kCell, count - start);
        read_columns(snapshots.data + start * antennas, some, heard);
        mix({filters, size, antennas, antennas, 1}, heard, cell);
        for (Index k = 0; k < size; ++k) {
            std::copy_n(cell.real(k), some, line(k).real + start);
            std::copy_n(cell.imag(k), some, line(k).imag + start);
        }
    }
    for (Index sweep = 0; sweep < (size > 2 ? settings::kSweeps : 1); ++sweep) {
        float largest = 0;
        for (Index k = 0; k < size; ++k) {
            for (Index j = k + 1; j < size; ++j) {
                const Vector3 best = axis(line(k), line(j), count);
                const auto cosine = static_cast<float>(std::sqrt((1 + best[0]) / 2));
                const Complex sine = Complex(std::complex<double>(best[1], best[2])) / (2 * cosine);
                turn(line(k), line(j), count, cosine, sine);
                for (Index m = 0; m < antennas; ++m) {
                    const Complex one = filters[k * antennas + m];
                    const Complex other = filters[j * antennas + m];
                    filters[k * antennas + m] = cosine * one + times(sine, other);
                    filters[j * antennas + m] = cosine * other - times(std::conj(sine), one);
                }
                largest = std::max(largest, std::abs(sine));
            }
        }
        if (largest < settings::kSettled) break;
    }
    for (Index t = 0; t < count; t += kTick, moments += size * size) {
        for (Index k = 0; k < size; ++k) {
            for (Index j = 0; j <= k; ++j) {
                moments[k * size + j] =
                    inner(line(k).from(t), line(j).from(t), kTick) / float{kTick};
                moments[j * size + k] = std::conj(moments[k * size + j]);
            }
        }
    }
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(tick_energies);
HWY_EXPORT(piece_covariance);
HWY_EXPORT(unmixed);

void collisions::ticks(const cells::Snapshots& snapshots, const View& whitener, Complex* whitened,
                       float* energies) {
    HWY_DYNAMIC_DISPATCH(tick_energies)(snapshots, whitener, whitened, energies);
}

void collisions::piece_covariance(const cells::Snapshots& snapshots, Complex* covariance) {
    HWY_DYNAMIC_DISPATCH(piece_covariance)(snapshots, covariance);
}

void collisions::unmixed(const cells::Snapshots& snapshots, Index size, Complex* filters,
                         Complex* moments) {
    HWY_DYNAMIC_DISPATCH(unmixed)(snapshots, size, filters, moments);
}

}  // namespace blindmimo
#endif
