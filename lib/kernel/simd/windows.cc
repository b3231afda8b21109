#include "kernel/simd/windows.h"

#include "constants/equalising.h"
#include "constants/linalg.h"
#include "constants/lmmse.h"
#include "kernel/simd/config.h"
#include "kernel/simd/primitives.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/simd/windows.cc"
#include <hwy/foreach_target.h>

#include <hwy/contrib/math/math-inl.h>

#include "kernel/simd/complex-inl.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {

using namespace constants::equalising;
using namespace constants::lmmse;
using namespace windows;

HWY_INLINE Pack at(const Matrix& matrix, Index row, Index col) {
    return load(matrix.row(row) + col);
}

HWY_INLINE Pack at(const View& view, Index row, Index col) {
    return load(view.data + row * view.row_step + col);
}

// A real value in both lanes.
HWY_INLINE Pack real_at(const Matrix& matrix, Index row, Index col) {
    return hn::DupEven(at(matrix, row, col));
}

template <Index kRows = 8>
HWY_INLINE void mix_rows(const View& weights, const Matrix& blocks, Matrix& mixed, Index first) {
    const Index height = blocks.rows() / weights.cols;
    const Index length = height * blocks.stride();
    for (; first + kRows <= weights.rows; first += kRows) {
        const Complex* corner = weights.data + first * weights.row_step;
        for (Index start = 0; start < length; start += blocks.stride()) {
            for (Index col = start; col < start + blocks.cols(); col += kLanes) {
                std::array<Pack, kRows> sums;
                for (Index i = 0; i < kRows; ++i) sums[i] = all(0);
                for (Index j = 0; j < weights.cols; ++j) {
                    const Pack value = load(blocks.row(0) + j * length + col);
#pragma GCC unroll 8
                    for (Index i = 0; i < kRows; ++i) {
                        const Complex& weight = corner[i * weights.row_step + j * weights.col_step];
                        sums[i] = hn::MulAdd(all(weight.real()), value, sums[i]);
                    }
                }
                for (Index i = 0; i < kRows; ++i)
                    store(sums[i], mixed.row(0) + (first + i) * length + col);
            }
        }
    }
    if constexpr (kRows > 1) mix_rows<kRows - 1>(weights, blocks, mixed, first);
}

Matrix mix_blocks(const View& weights, const Matrix& blocks) {
    Matrix mixed =
        Matrix::uninitialized(blocks.rows() / weights.cols * weights.rows, blocks.cols());
    mix_rows(weights, blocks, mixed, 0);
    return mixed;
}

Matrix turned_blocks(const Matrix& rows, const Matrix& turns) {
    Matrix turned = Matrix::uninitialized(turns.cols() * rows.rows(), rows.cols());
    for (Index k = 0; k < rows.rows(); ++k) {
        for (Index col = 0; col < rows.cols(); col += kLanes) {
            const Pack value = at(rows, k, col);
            for (Index w = 0; w < turns.cols(); ++w) {
                store(product(broadcast(turns.row(k) + w), value),
                      turned.row(w * rows.rows() + k) + col);
            }
        }
    }
    return turned;
}

Matrix shaped_rows(const Matrix& rows, const Matrix& shapes) {
    Matrix shaped = Matrix::uninitialized(rows.rows() * shapes.rows(), rows.cols());
    for (Index a = 0; a < shapes.rows(); ++a) {
        for (Index col = 0; col < rows.cols(); col += kLanes) {
            const Pack shape = real_at(shapes, a, col);
            for (Index row = 0; row < rows.rows(); ++row) {
                store(hn::Mul(at(rows, row, col), shape),
                      shaped.row(row * shapes.rows() + a) + col);
            }
        }
    }
    return shaped;
}

Matrix pair_moments(const Matrix& mean, const Matrix& doubt, Index streams) {
    Matrix moments = Matrix::uninitialized(mean.rows() / streams * pairs_of(streams), mean.cols());
    for (Index col = 0; col < mean.cols(); col += kLanes) {
        for (Index first = 0, row = 0; first < mean.rows(); first += streams) {
            for (Index j = first; j < first + streams; ++j) {
                const Pack own = at(mean, j, col);
                for (Index i = first; i < j; ++i) {
                    store(product(conjugate(at(mean, i, col)), own), moments.row(row++) + col);
                }
                store(hn::MulAdd(power(own), pairs(1, 0), at(doubt, j, col)),
                      moments.row(row++) + col);
            }
        }
    }
    return moments;
}

// The whole fit's equations, before the carriers.
HWY_INLINE void expand(const Subcarrier& given, Index col, Index to, Equations& equations) {
    const Index streams = given.sent.rows;
    const Index size = given.shapes.rows();
    for (Index k = 0; k < streams; ++k) {
        Pack matched = all(0);
        for (Index a = 0; a < size; ++a) {
            matched = hn::MulAdd(at(given.matched, k * size + a, col),
                                 real_at(given.shapes, a, col), matched);
        }
        store(matched, equations.matched.row(k) + to);
        for (Index j = k; j < streams; ++j) {
            Pack sum = all(0);
            for (Index a = 0; a < size; ++a) {
                const Complex* entries = given.gram.row(k * size + a) + j * size;
                Pack part = all(0);
                for (Index b = 0; b < size; ++b) {
                    part = hn::MulAdd(broadcast(entries + b), real_at(given.shapes, b, col), part);
                }
                sum = hn::MulAdd(part, real_at(given.shapes, a, col), sum);
            }
            store(conjugate(sum), equations.gram.row(j * streams + k) + to);
            store(sum, equations.gram.row(k * streams + j) + to);
        }
    }
}

// Applies the carriers and a scale to the equations that `gram` and `matched` give.
template <class Gram, class Matched>
HWY_INLINE void put_on_carriers(const View& carriers, Index col, Pack scale, const Gram& gram,
                                const Matched& matched, Equations& equations, Index to) {
    for (Index k = 0; k < carriers.rows; ++k) {
        const Pack back = hn::Mul(conjugate(at(carriers, k, col)), scale);
        store(product(matched(k), back), equations.matched.row(k) + to);
        for (Index j = k; j < carriers.rows; ++j) {
            const Pack entry = product(gram(k, j), product(at(carriers, j, col), back));
            store(conjugate(entry), equations.gram.row(j * carriers.rows + k) + to);
            store(entry, equations.gram.row(k * carriers.rows + j) + to);
        }
    }
}

// The twin subtracts pull · rest from each stream's channel. Here that is done to their inner
// products, so no step depends on the number of antennas.
void equate(const Subcarrier& given, Index first, Equations& left_out, Equations* whole) {
    const Index streams = given.sent.rows;
    Matrix pulls = Matrix::uninitialized(streams, kLanes);
    Matrix rests = Matrix::uninitialized(streams, kLanes);  // each channel against the rest
    for (Index col = 0; col < given.shapes.cols(); col += kLanes) {
        const Index to = first + col;
        expand(given, col, to, left_out);
        const auto gram = [&](Index k, Index j) { return at(left_out.gram, k * streams + j, to); };
        const auto matched = [&](Index k) { return at(left_out.matched, k, to); };
        if (whole != nullptr)
            put_on_carriers(given.carriers, col, all(1), gram, matched, *whole, to);

        Pack leverage = all(0);
        Pack error = all(0);
        Pack pulled = all(0);
        Pack seen = real_at(given.matched, given.matched.rows() - 1, col);  // rest against snapshot
        seen = hn::Mul(seen, pairs(1, 0));
        Pack explained = all(0);
        for (Index k = 0; k < streams; ++k) {
            Pack pull = all(0);
            Pack rest = matched(k);
            for (Index j = 0; j < streams; ++j) {
                Pack covariance = all(0);
                for (Index p = 0; p < given.covariance.rows; ++p) {
                    const Complex* row = given.covariance.data + p * given.covariance.row_step;
                    covariance = hn::MulAdd(broadcast(row + k * streams + j),
                                            real_at(given.shape_pairs, p, col), covariance);
                }
                if (j == k) error = hn::Add(error, hn::DupEven(covariance));
                pull = hn::Add(pull, product(covariance, conjugate(at(given.sent, j, col))));
                rest = hn::Sub(rest, product(gram(k, j), at(given.sent, j, col)));
            }
            const Pack sent = at(given.sent, k, col);
            leverage = hn::Add(leverage, pair_sum(hn::Mul(pull, conjugate(sent))));
            pulled = hn::Add(pulled, power(pull));
            seen = hn::Sub(seen, product(matched(k), conjugate(sent)));
            explained = hn::Add(explained, pair_sum(hn::Mul(rest, sent)));
            store(pull, pulls.row(k));
            store(rest, rests.row(k));
        }
        const Pack gain = hn::Div(all(1), hn::Sub(all(1), hn::Min(leverage, all(kMaxLeverage))));
        const Pack energy = hn::Max(hn::Sub(hn::DupEven(seen), explained), all(0));
        const Pack half = hn::Mul(hn::Mul(energy, gain), all(0.5F));
        for (Index k = 0; k < streams; ++k) {
            store(hn::NegMulAdd(conjugate(at(pulls, k, 0)), half, at(rests, k, 0)), rests.row(k));
            store(hn::Mul(at(pulls, k, 0), gain), pulls.row(k));
        }
        const auto own_gram = [&](Index k, Index j) {
            const Pack other = conjugate(product(at(pulls, k, 0), at(rests, j, 0)));
            return hn::Sub(gram(k, j), hn::Add(product(at(pulls, j, 0), at(rests, k, 0)), other));
        };
        const auto own_matched = [&](Index k) {
            return hn::Sub(matched(k), product(conjugate(at(pulls, k, 0)), seen));
        };
        const Pack noise = hn::Add(all(1), hn::Max(hn::MulAdd(pulled, gain, error), all(0)));
        put_on_carriers(given.carriers, col, hn::Div(all(1), noise), own_gram, own_matched,
                        left_out, to);
    }
}

// The matrix of entry(row, first column), in the shape of `like`.
template <class Entry>
HWY_INLINE Matrix each(const Matrix& like, const Entry& entry) {
    Matrix result = Matrix::uninitialized(like.rows(), like.cols());
    for (Index k = 0; k < like.rows(); ++k) {
        for (Index t = 0; t < like.cols(); t += kLanes) store(entry(k, t), result.row(k) + t);
    }
    return result;
}

template <class Entry>
HWY_INLINE float mean_by(const Matrix& shares, const Entry& entry) {
    Pack sum = all(0);
    for (Index t = 0; t < shares.cols(); t += kLanes) {
        sum = hn::MulAdd(entry(t), at(shares, 0, t), sum);
    }
    return hn::GetLane(hn::SumOfLanes(kFloats, sum));
}

Estimates filtered(const Equations& equations, const Matrix& mean, const Matrix& doubt) {
    // This share of the diagonal exceeds float32's rounding, which could make it indefinite.
    constexpr float kRaise = 2e-6F;
    const Index streams = mean.rows();
    Estimates found{Matrix::uninitialized(streams, mean.cols()),
                    Matrix::uninitialized(streams, mean.cols())};
    // I + gram = L Lᴴ. Row i of `lower` holds that of L, and then that of L⁻¹ in its place.
    Matrix lower = Matrix::uninitialized(pairs_of(streams), kLanes);
    Matrix roots = Matrix::uninitialized(streams, kLanes);
    Matrix halfway = Matrix::uninitialized(streams, kLanes);
    const auto entry = [&](Index i, Index j) { return lower.row(pairs_of(i) + j); };
    for (Index t = 0; t < mean.cols(); t += kLanes) {
        for (Index i = 0; i < streams; ++i) {
            const auto gram = [&](Index j) { return at(equations.gram, i * streams + j, t); };
            const Pack root = hn::Sqrt(real_at(doubt, i, t));
            store(root, roots.row(i));
            Pack rest = at(equations.matched, i, t);
            for (Index j = 0; j < streams; ++j)
                rest = hn::Sub(rest, product(gram(j), at(mean, j, t)));
            rest = hn::Mul(rest, root);
            Pack pivot = hn::Mul(hn::DupEven(gram(i)), hn::Mul(root, root));
            pivot = hn::MulAdd(pivot, all(1 + kRaise), all(1));
            for (Index j = 0; j < i; ++j) {
                Pack sum = hn::Mul(gram(j), hn::Mul(root, at(roots, j, 0)));
                for (Index k = 0; k < j; ++k) {
                    sum = hn::Sub(sum, product(load(entry(i, k)), conjugate(load(entry(j, k)))));
                }
                sum = hn::Mul(sum, load(entry(j, j)));
                store(sum, entry(i, j));
                pivot = hn::Sub(pivot, power(sum));
                rest = hn::Sub(rest, product(sum, at(halfway, j, 0)));
            }
            const Pack scale = hn::Div(all(1), hn::Sqrt(hn::Max(pivot, all(1))));
            store(scale, entry(i, i));
            store(hn::Mul(rest, scale), halfway.row(i));
        }
        for (Index j = 0; j < streams; ++j) {
            const Pack own = load(entry(j, j));
            Pack error = hn::Mul(own, own);
            Pack change = hn::Mul(own, at(halfway, j, 0));
            for (Index i = j + 1; i < streams; ++i) {
                Pack sum = hn::Mul(load(entry(i, j)), own);
                for (Index k = j + 1; k < i; ++k) {
                    sum = hn::Add(sum, product(load(entry(i, k)), load(entry(k, j))));
                }
                sum = hn::Neg(hn::Mul(sum, load(entry(i, i))));
                store(sum, entry(i, j));
                error = hn::Add(error, power(sum));
                change = hn::Add(change, product(conjugate(sum), at(halfway, i, 0)));
            }
            error = hn::Min(hn::Max(error, all(kLeastError)), all(kMostError));
            const Pack gain = hn::Div(at(roots, j, 0), hn::Sub(all(1), error));
            store(hn::MulAdd(change, gain, at(mean, j, t)), found.mean.row(j) + t);
            store(hn::Mul(hn::Mul(at(roots, j, 0), gain), error), found.variance.row(j) + t);
        }
    }
    return found;
}

HWY_INLINE Matrix at_least(const Matrix& doubt) {
    return each(doubt, [&](Index k, Index t) {
        return hn::Min(hn::Add(at(doubt, k, t), all(kLeastDoubt)), all(1));
    });
}

// The posterior, but for the symbols that are given.
HWY_INLINE Estimates with_given(const Posteriors& found, const Estimates& given) {
    const auto chosen = [&](const Matrix& known, const Matrix& unknown) {
        return each(known, [&](Index k, Index t) {
            return hn::IfThenElse(hn::Lt(real_at(given.variance, k, t), all(1)), at(known, k, t),
                                  at(unknown, k, t));
        });
    };
    return {chosen(given.mean, found.mean), chosen(given.variance, found.doubt)};
}

HWY_INLINE Pack expected_error(const Matrix& outputs, const Posteriors& found, Index k, Index t) {
    return hn::Add(power(hn::Sub(at(outputs, k, t), at(found.mean, k, t))),
                   real_at(found.doubt, k, t));
}

// The variances here hold their values in both lanes.
Decisions decide(const Equations& equations, const Estimates& given, const Matrix& shares,
                 float* excess, const Constellation& points) {
    Estimates first = HWY_NAMESPACE::filtered(equations, given.mean, at_least(given.variance));
    const Matrix& outputs = first.mean;
    Matrix variance;
    Posteriors found;
    for (int step = 0; step <= kExcessSteps; ++step) {
        variance = each(outputs, [&](Index k, Index t) {
            const Pack predicted = at(first.variance, k, t);
            return hn::Min(hn::Mul(predicted, all(excess[k])),
                           hn::Max(predicted, all(kMaxVariance)));
        });
        found = blindmimo::posteriors(outputs, points, variance, false);
        for (Index k = 0; k < outputs.rows() && step < kExcessSteps; ++k) {
            const float ratio = mean_by(shares, [&](Index t) {
                return hn::Div(expected_error(outputs, found, k, t), at(variance, k, t));
            });
            excess[k] = std::clamp(excess[k] * ratio, 1.0F, kMaxExcess);
        }
    }

    const Estimates others = with_given(found, given);
    const Estimates alone =
        HWY_NAMESPACE::filtered(equations, others.mean, at_least(others.variance));
    const Matrix spread = each(outputs, [&](Index k, Index t) {
        const Pack added = hn::Sub(at(variance, k, t), at(first.variance, k, t));
        return hn::Add(at(alone.variance, k, t), hn::Max(added, all(0)));
    });
    found = blindmimo::posteriors(alone.mean, points, spread);
    const Matrix sizes = each(outputs, [&](Index k, Index t) {
        return hn::Div(power(at(alone.mean, k, t)), hn::Add(all(1), at(spread, k, t)));
    });
    Reals scales(outputs.rows());
    for (Index k = 0; k < outputs.rows(); ++k) {
        scales[k] =
            mean_by(shares, [&](Index t) { return at(sizes, k, t); }) + constants::linalg::kTiny;
    }
    Matrix nats = each(outputs, [&](Index k, Index t) {
        const Pack width = hn::Mul(at(spread, k, t), all(static_cast<float>(points.size)));
        const Pack whole = hn::Mul(all(scales[k]), hn::Add(all(1), at(spread, k, t)));
        return hn::Add(hn::Log(kFloats, hn::Div(whole, width)),
                       hn::MulAdd(at(sizes, k, t), all(1 / scales[k]), at(found.likelihood, k, t)));
    });
    Matrix misfit = each(outputs, [&](Index k, Index t) {
        const Pack error = expected_error(alone.mean, found, k, t);
        return hn::Min(hn::Div(error, at(alone.variance, k, t)), all(kMaxMisfit));
    });
    return {{std::move(first.mean), std::move(variance)},
            with_given(found, given),
            std::move(nats),
            std::move(misfit)};
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(mix_blocks);
HWY_EXPORT(turned_blocks);
HWY_EXPORT(shaped_rows);
HWY_EXPORT(pair_moments);
HWY_EXPORT(equate);
HWY_EXPORT(filtered);
HWY_EXPORT(decide);

Matrix windows::mix_blocks(const View& weights, const Matrix& blocks) {
    return HWY_DYNAMIC_DISPATCH(mix_blocks)(weights, blocks);
}

Matrix windows::turned_blocks(const Matrix& rows, const Matrix& turns) {
    return HWY_DYNAMIC_DISPATCH(turned_blocks)(rows, turns);
}

Matrix windows::shaped_rows(const Matrix& rows, const Matrix& shapes) {
    return HWY_DYNAMIC_DISPATCH(shaped_rows)(rows, shapes);
}

Matrix windows::pair_moments(const Matrix& mean, const Matrix& doubt, Index streams) {
    return HWY_DYNAMIC_DISPATCH(pair_moments)(mean, doubt, streams);
}

void windows::equate(const Subcarrier& given, Index first, Equations& left_out, Equations* whole) {
    HWY_DYNAMIC_DISPATCH(equate)(given, first, left_out, whole);
}

windows::Estimates windows::filtered(const Equations& equations, const Matrix& mean,
                                     const Matrix& doubt) {
    return HWY_DYNAMIC_DISPATCH(filtered)(equations, mean, doubt);
}

windows::Decisions windows::decide(const Equations& equations, const Estimates& given,
                                   const Matrix& shares, float* excess,
                                   const Constellation& points) {
    return HWY_DYNAMIC_DISPATCH(decide)(equations, given, shares, excess, points);
}

}  // namespace blindmimo
#endif
