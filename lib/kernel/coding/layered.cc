// The lanes run over the Z checks of a row. A column's totals are stored over and over, as the last
// row that used them had them turned, so that any other turn is one unaligned load.
#include "kernel/coding/layered.h"

#include <algorithm>
#include <array>

#include "constants/layered.h"
#include "kernel/simd/config.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "kernel/coding/layered.cc"
#include <hwy/foreach_target.h>

#include <hwy/highway.h>

HWY_BEFORE_NAMESPACE();
namespace blindmimo::HWY_NAMESPACE {
namespace {

namespace hn = hwy::HWY_NAMESPACE;
using namespace constants::layered;
using Value = std::int16_t;
using Values = hn::CappedTag<Value, kAlignment / sizeof(Value)>;
using Pack = hn::Vec<Values>;
constexpr Values kValues;
constexpr Index kLanes = hn::MaxLanes(kValues);

HWY_INLINE Pack all(int value) { return hn::Set(kValues, static_cast<Value>(value)); }

HWY_INLINE Pack of_sum(Pack one, Pack other) {
    const Pack low = hn::Min(one, other);
    const Pack room = hn::Sub(all(kKnee), hn::Max(one, other));
    const Pack near = hn::Max(hn::Add(room, low), all(0));
    const Pack both = hn::Max(hn::Sub(room, low), all(0));
    return hn::Sub(low, hn::ShiftRight<kSlopeShift>(hn::Sub(near, both)));
}

class Decoder {
public:
    Decoder(const LdpcGraph& graph, const Value* word)
        : graph_(graph),
          lifting_(graph.lifting),
          width_((lifting_ + kLanes - 1) / kLanes * kLanes),
          totals_(graph.column_count * 2 * width_),
          turns_(graph.column_count),
          sources_(graph.columns.size()),
          messages_(graph.columns.size() * width_),
          checks_(3 * width_) {
        for (Index column = 0; column < graph.column_count; ++column) {
            for (Index at = 0; at < 2 * width_; at += lifting_) {
                const Index count = std::min(lifting_, 2 * width_ - at);
                std::copy_n(word + column * lifting_, count, ring(column) + at);
            }
        }
    }

    int run() {
        const auto rows = static_cast<Index>(graph_.starts.size()) - 1;
        for (int iteration = 1; iteration <= kMaxIterations; ++iteration) {
            for (Index row = 0; row < rows; ++row) {
                listen(graph_.starts[row], graph_.starts[row + 1]);
                answer(graph_.starts[row], graph_.starts[row + 1]);
            }
            Index row = 0;
            while (row < rows && holds(graph_.starts[row], graph_.starts[row + 1])) ++row;
            if (row == rows && all_known()) return iteration;
        }
        return 0;
    }

    void read(Value* word) {
        for (Index column = 0; column < graph_.column_count; ++column) {
            std::copy_n(turned(column, 0), lifting_, word + column * lifting_);
        }
    }

private:
    Value* ring(Index column) { return totals_.data() + column * 2 * width_; }

    const Value* turned(Index column, Index shift) {
        const Index ahead = shift - turns_[column];
        return ring(column) + (ahead < 0 ? ahead + lifting_ : ahead);
    }

    void point_at(Index first, Index last) {
        for (Index entry = first; entry < last; ++entry) {
            sources_[entry] = turned(graph_.columns[entry], graph_.shifts[entry]);
        }
    }

    // Leaves each bit's own LLR in place of its message, and each check's summary in `checks_`.
    void listen(Index first, Index last) {
        point_at(first, last);
        const Index width = width_;
        const Value* const* sources = sources_.data();
        Value* messages = messages_.data();
        Value* checks = checks_.data();
        for (Index at = 0; at < width; at += kLanes) {
            Pack least = all(2 * kLimit);
            Pack others = all(kLimit);
            Pack signs = all(0);
            for (Index entry = first; entry < last; ++entry) {
                Value* message = messages + entry * width + at;
                const Pack own =
                    hn::Sub(hn::LoadU(kValues, sources[entry] + at), hn::Load(kValues, message));
                hn::Store(own, kValues, message);
                const Pack size = hn::Abs(own);
                others = of_sum(others, hn::Max(size, least));
                least = hn::Min(size, least);
                signs = hn::Xor(signs, own);
            }
            hn::Store(least, kValues, checks + at);
            hn::Store(others, kValues, checks + width + at);
            hn::Store(signs, kValues, checks + 2 * width + at);
        }
    }

    void answer(Index first, Index last) {
        const Index width = width_;
        const Index lifting = lifting_;
        const std::int32_t* columns = graph_.columns.data();
        const Value* checks = checks_.data();
        Value* messages = messages_.data();
        Value* totals = totals_.data();
        for (Index at = 0; at < width; at += kLanes) {
            const Pack least = hn::Load(kValues, checks + at);
            const Pack others = hn::Load(kValues, checks + width + at);
            const Pack signs = hn::Load(kValues, checks + 2 * width + at);
            const Pack whole = of_sum(others, least);
            for (Index entry = first; entry < last; ++entry) {
                Value* message = messages + entry * width + at;
                const Pack own = hn::Load(kValues, message);
                const Pack size = hn::IfThenElse(hn::Eq(hn::Abs(own), least), others, whole);
                const Pack flip = hn::BroadcastSignBit(hn::Xor(signs, own));
                const Pack told = hn::Sub(hn::Xor(size, flip), flip);
                hn::Store(told, kValues, message);
                Value* total = totals + columns[entry] * (2 * width) + at;
                hn::Store(hn::Add(own, told), kValues, total);
                hn::StoreU(hn::Add(own, told), kValues, total + lifting);
            }
        }
        for (Index entry = first; entry < last; ++entry) {
            turns_[columns[entry]] = graph_.shifts[entry];
        }
    }

    bool holds(Index first, Index last) {
        point_at(first, last);
        Pack broken = all(0);
        for (Index at = 0; at < width_; at += kLanes) {
            Pack signs = all(0);
            for (Index entry = first; entry < last; ++entry) {
                signs = hn::Xor(signs, hn::LoadU(kValues, sources_[entry] + at));
            }
            broken = hn::Or(broken, signs);
        }
        return hn::AllFalse(kValues, hn::Lt(broken, all(0)));
    }

    bool all_known() {
        Index unknown = 0;
        for (Index column = 0; column * lifting_ < graph_.data_bits; ++column) {
            const Value* totals = turned(column, 0);
            const Index count = std::min(lifting_, graph_.data_bits - column * lifting_);
            unknown += std::count(totals, totals + count, 0);
        }
        return unknown == 0;
    }

    const LdpcGraph& graph_;
    Index lifting_;
    Index width_;  // the lifting, rounded up to whole vectors
    Vector<Value> totals_;
    Indices turns_;
    Vector<const Value*> sources_;
    Vector<Value> messages_;
    Vector<Value> checks_;
};

Vector<std::int32_t> in_steps(const float* llrs, Index count) {
    const hn::CappedTag<float, kAlignment / sizeof(float)> floats;
    const hn::RebindToSigned<decltype(floats)> wholes;
    constexpr Index kFloatLanes = hn::MaxLanes(floats);
    Vector<std::int32_t> steps(count + kFloatLanes);
    std::array<float, kFloatLanes> tail{};
    for (Index at = 0; at < count; at += kFloatLanes) {
        const float* from = llrs + at;
        if (count - at < kFloatLanes) {
            std::copy_n(from, count - at, tail.begin());
            from = tail.data();
        }
        auto value = hn::Mul(hn::LoadU(floats, from), hn::Set(floats, kStepsANat));
        value = hn::IfThenElseZero(hn::Eq(value, value), value);
        value = hn::Min(hn::Max(value, hn::Set(floats, -kMostHeard)), hn::Set(floats, kMostHeard));
        hn::Store(hn::NearestInt(value), wholes, steps.data() + at);
    }
    return steps;
}

}  // namespace

int decode_ldpc(const LdpcGraph& graph, const float* llrs, std::uint8_t* bits, float* posterior) {
    const auto count = static_cast<Index>(graph.sent.size());
    const Index data_bits = graph.data_bits;
    const std::int32_t* sent = graph.sent.data();
    const Vector<std::int32_t> steps = in_steps(llrs, count);
    Vector<std::int32_t> sums(graph.column_count * graph.lifting);
    for (Index bit = 0; bit < count; ++bit) sums[sent[bit]] += steps[bit];
    Vector<Value> word(sums.size());
    std::transform(sums.begin(), sums.end(), word.begin(), [](std::int32_t sum) {
        return static_cast<Value>(std::clamp(sum, -kMostHeard, kMostHeard));
    });
    std::fill_n(word.begin() + data_bits, graph.zeros, kLimit);

    Decoder decoder(graph, word.data());
    const int iterations = decoder.run();
    decoder.read(word.data());
    const Value* totals = word.data();
    for (Index bit = 0; bit < data_bits; ++bit) bits[bit] = totals[bit] < 0;
    for (Index bit = 0; bit < count; ++bit) {
        posterior[bit] = static_cast<float>(totals[sent[bit]]) / kStepsANat;
    }
    return iterations;
}

}  // namespace blindmimo::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace blindmimo {

HWY_EXPORT(decode_ldpc);

int decode_ldpc(const LdpcGraph& graph, const float* llrs, std::uint8_t* bits, float* posterior) {
    return HWY_DYNAMIC_DISPATCH(decode_ldpc)(graph, llrs, bits, posterior);
}

}  // namespace blindmimo
#endif
