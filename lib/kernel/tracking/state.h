// The records of tracking/state.py, which explains the fields, in the caller's memory.
#pragma once

#include <cmath>
#include <cstdint>

#include "constants/state.h"
#include "kernel/matrix.h"
#include "kernel/tracking/lines.h"

namespace blindmimo::tracking {

// A `channel_state` up to its arrays.
struct UserHead {
    double first;
    double time;
    Line clock;
    Line carrier;
    float wander;
    float motion;
    float error;
    float score;
    std::int64_t updates;

    // The first symbol of a block that starts at that time.
    [[nodiscard]] double symbol_at(double when) const {
        return std::ceil(when - 0.5 - clock.at(when - time));
    }
};

// An `array_state` up to its arrays.
struct ArrayHead {
    double first;
    double stop;
    double gain;
    float length;
    float level;
    float count;
    float rest;
    float quiet;
    std::int32_t flags;
    std::int32_t passes;
    std::int64_t skipped;
};

struct Span {
    double begin;
    double end;
    double enter;
    double leave;
    double failed_begin;
    double failed_end;
    double points;
};

// Where the arrays lie in the records.
struct Records {
    Index antennas;
    Index shapes;

    [[nodiscard]] bool is_whole() const { return antennas <= constants::state::kWholeAntennas; }
    [[nodiscard]] Index directions() const {
        return is_whole() ? antennas : constants::state::kDirections;
    }
    [[nodiscard]] std::size_t user_bytes() const {
        const std::size_t floats = (shapes * (4 * antennas + 3) + 1) / 2 * 2;
        return sizeof(UserHead) + floats * sizeof(float);
    }
    [[nodiscard]] std::size_t array_bytes() const {
        const Index rows = directions() + (is_whole() ? 0 : antennas);
        return sizeof(ArrayHead) + (antennas + rows * directions()) * sizeof(Complex);
    }

    template <class Head>
    static auto* after(Head* head) {
        using Entry = std::conditional_t<std::is_const_v<Head>, const Complex, Complex>;
        return reinterpret_cast<Entry*>(head + 1);
    }
    // The value of a shape, or with `part` 1 its rate.
    template <class Head>
    auto* channel(Head* head, Index shape, Index part) const {
        return after(head) + (2 * shape + part) * antennas;
    }
    template <class Head>
    auto* covariance(Head* head, Index shape) const {
        using Entry = std::conditional_t<std::is_const_v<Head>, const float, float>;
        return reinterpret_cast<Entry*>(channel(head, shapes, 0)) + 3 * shape;
    }
};

// Record n of an array of them.
template <class Head>
Head* record(Head* first, std::size_t bytes, Index number) {
    using Byte = std::conditional_t<std::is_const_v<Head>, const char, char>;
    return reinterpret_cast<Head*>(reinterpret_cast<Byte*>(first) + bytes * number);
}

}  // namespace blindmimo::tracking
