// A block's channel on the subcarriers: from the coefficients, and back.
// Highway includes this file once for each target, hence the toggle in place of a guard.
#if defined(BLINDMIMO_OFDM_CHANNEL_INL) == defined(HWY_TARGET_TOGGLE)
#ifdef BLINDMIMO_OFDM_CHANNEL_INL
#undef BLINDMIMO_OFDM_CHANNEL_INL
#else
#define BLINDMIMO_OFDM_CHANNEL_INL
#endif

#include "kernel/ofdm/lanes-inl.h"
#include "kernel/ofdm/loop.h"

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE::lanes {

// A row has a cell for each antenna. Each part has K rows of values, and then K of rates.
class BlockChannel {
public:
    explicit BlockChannel(const ofdm::Slot& slot)
        : band_(slot.band),
          users_(slot.users),
          noise_(slot.noise),
          parts_(band_.parts()),
          row_(ofdm::Band::row_size(users_.antennas)),
          shapes_(users_.count * users_.size * parts_ * kCell),
          planes_(parts_ * 2 * users_.count * row_),
          moved_(users_.count * row_),
          sums_(users_.size * row_) {
        for (Index k = 0; k < users_.count; ++k) {
            const std::int32_t* orders = users_.order + k * users_.pieces;
            const Index most = *std::max_element(orders, orders + users_.pieces);
            for (Index d = 0; d < most; ++d) unpack_shape(k, d);
        }
    }

    // `Noise.whitened`, on `count` rows of one part that lie `step` floats apart.
    void whiten(float* rows, Index count, Index step, Index part) const {
        const Index antennas = users_.antennas;
        const Index size = std::min(kPart, band_.subcarriers() - part * kPart);
        for (Index r = 0; r < noise_.rank; ++r) {
            const Complex* axis = noise_.directions + (part * noise_.rank + r) * antennas;
            if (std::all_of(axis, axis + antennas, [](Complex x) { return x == 0.0F; })) return;
            std::array<float, kPart> gains{};
            std::copy_n(noise_.gains + r * band_.subcarriers() + part * kPart, size, gains.begin());
            for (Index at = 0; at < count * kPart; at += kWidth) {
                float* row = rows + at / kPart * step + at % kPart;
                Values along = every(0);
                for (Index m = 0; m < antennas; ++m) {
                    along = conj_mul_add(every(axis[m]), read(row + m * kCell), along);
                }
                along = scaled(along, get(&gains[at % kPart]) - all(1));
                for (Index m = 0; m < antennas; ++m) {
                    write(mul_add(every(axis[m]), along, read(row + m * kCell)), row + m * kCell);
                }
            }
        }
    }

    // `Band.expanded`. The rates are left out unless the block `moves`.
    void expand(const Complex* coefficients, bool moves) {
        const Index antennas = users_.antennas;
        const Index count = users_.count * (moves ? 2 : 1);
        for (Index row = 0; row < count; ++row) {
            const Index k = row % users_.count;
            for (Index piece = 0; piece < users_.pieces; ++piece) {
                const Index first = band_.first_part(piece);
                const Index place = 2 * users_.first(k, piece) + row / users_.count;
                const Source left{reinterpret_cast<const float*>(coefficients + place * antennas),
                                  2, 4 * antennas};
                const Sizes sizes{antennas, users_.order_of(k, piece),
                                  band_.first_part(piece + 1) - first};
                for (Index lane = 0; lane < kPart; lane += kWidth) {
                    products<Left::kScalar>(
                        left, {shape(k, 0, first) + lane, parts_ * kCell, kCell}, sizes,
                        {values(first) + row * row_ + lane, kCell, part_step()});
                }
            }
        }
        for (Index part = 0; part < parts_; ++part) whiten(values(part), count, row_, part);
    }

    // The K rows of a part, `time` after the block's middle. They last until the next call.
    const float* at(Index part, float time) {
        const float* value = values(part);
        if (time == 0) return value;
        const float* rate = value + users_.count * row_;
        float* moved = moved_.data();
        for (Index k = 0; k < users_.count; ++k) {
            for (Index n = k * row_; n < k * row_ + users_.antennas * kCell; n += kWidth) {
                put(hn::MulAdd(all(time), get(rate + n), get(value + n)), moved + n);
            }
        }
        return moved;
    }

    // Σ variance · |shape|² of one user, on the subcarriers from `n` on.
    [[nodiscard]] Pack variance(Index user, Index piece, Index n) const {
        Pack total = all(0);
        for (Index d = 0; d < users_.order_of(user, piece); ++d) {
            const float spread = users_.covariance[users_.first(user, piece) + d].value;
            total =
                hn::MulAdd(all(spread), norm(read(shape(user, d, n / kPart) + n % kPart)), total);
        }
        return total;
    }

    // The rows that `project` reads. They take the values' place.
    [[nodiscard]] float* values(Index part) const { return planes_.data() + part * part_step(); }

    // `Band.projected` of one user's piece, times `factor`, to (D, M) coefficients.
    void project(Index user, Index piece, float factor, Complex* to) const {
        const Index first = band_.first_part(piece);
        const Sizes sizes{users_.order_of(user, piece), band_.first_part(piece + 1) - first,
                          users_.antennas};
        const Target sums{sums_.data(), row_, kCell};
        for (Index lane = 0; lane < kPart; lane += kWidth) {
            products<Left::kConjugate>({shape(user, 0, first) + lane, parts_ * kCell, kCell},
                                       {values(first) + user * row_ + lane, part_step(), kCell},
                                       sizes, sums, lane > 0);
        }
        factor /= static_cast<float>(band_.width(piece));
        for (Index d = 0; d < sizes.rows; ++d) {
            add_up(sums.at(d, 0), sizes.cols, factor, to + d * sizes.cols);
        }
    }

private:
    [[nodiscard]] Index part_step() const { return 2 * users_.count * row_; }
    [[nodiscard]] float* shape(Index user, Index d, Index part) const {
        return shapes_.data() + ((user * users_.size + d) * parts_ + part) * kCell;
    }

    void unpack_shape(Index user, Index d) {
        const Index size = band_.subcarriers();
        const Complex* from = users_.shapes + (user * users_.size + d) * size;
        std::array<Complex, kPart> last{};
        std::copy(from + (parts_ - 1) * kPart, from + size, last.begin());
        for (Index n = 0; n < parts_ * kPart; n += kWidth) {
            const Complex* some = n / kPart + 1 < parts_ ? from + n : &last[n % kPart];
            write(read(some), shape(user, d, n / kPart) + n % kPart);
        }
    }

    // The sum over each cell's first vector. Halving steps add up a vector of them at a time.
    static void add_up(const float* cells, Index count, float factor, Complex* to) {
        Index m = 0;
        for (; m + kLanes <= count; m += kLanes) {
            std::array<Pack, kWidth> packs;
#pragma GCC unroll 16
            for (Index n = 0; n < kWidth; ++n) packs[n] = get(cells + m * kCell + n * kPart);
#pragma GCC unroll 16
            for (Index n = 0; n + 1 < kWidth; ++n) {
                const Pack low = packs[2 * n % kWidth];
                const Pack high = packs[(2 * n + 1) % kWidth];
                packs[n] = hn::ConcatEven(kFloats, high, low) + hn::ConcatOdd(kFloats, high, low);
            }
            store(packs[kWidth - 2] * all(factor), to + m);
        }
        for (; m < count; ++m) {
            const Values cell = read(cells + m * kCell);
            to[m] = Complex{sum(cell.real), sum(cell.imag)} * factor;
        }
    }

    const ofdm::Band& band_;
    ofdm::Users users_;
    ofdm::Noise noise_;
    Index parts_;
    Index row_;
    Scratch shapes_;
    Scratch planes_;
    Scratch moved_;
    Scratch sums_;
};

}  // namespace blindmimo::HWY_NAMESPACE::lanes
HWY_AFTER_NAMESPACE();

#endif
