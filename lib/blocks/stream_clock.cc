#include "stream_clock.h"

#include <algorithm>
#include <cmath>

namespace gr::blindmimo {
namespace {

using Time = StreamClock::Time;

// A double counts whole snapshots up to here, so a longer gap cannot keep the frame grid.
constexpr double longest_gap = 0x1p53;

std::optional<Time> later(const Time& time, double seconds) {
    const double sum = time.fraction + seconds;
    if (!(sum >= 0 && sum < longest_gap)) {
        return std::nullopt;
    }
    const double whole = std::floor(sum);
    return Time{time.seconds + static_cast<std::uint64_t>(whole), sum - whole};
}

std::optional<Time> parse_time(const pmt::pmt_t& value) {
    if (!pmt::is_tuple(value) || pmt::length(value) != 2) {
        return std::nullopt;
    }
    const auto seconds = number(pmt::tuple_ref(value, 0));
    const auto fraction = number(pmt::tuple_ref(value, 1));
    const auto whole = seconds ? later({}, *seconds) : std::nullopt;
    return whole && fraction ? later(*whole, *fraction) : std::nullopt;
}

}  // namespace

const Keys& keys() {
    static const Keys names;
    return names;
}

bool has(const std::vector<tag_t>& tags, const pmt::pmt_t& key) {
    return std::any_of(tags.begin(), tags.end(),
                       [&](const tag_t& tag) { return pmt::eq(tag.key, key); });
}

std::optional<double> number(const pmt::pmt_t& value) {
    if (pmt::is_uint64(value)) {
        return static_cast<double>(pmt::to_uint64(value));
    }
    if ((pmt::is_integer(value) || pmt::is_real(value)) && std::isfinite(pmt::to_double(value))) {
        return pmt::to_double(value);
    }
    return std::nullopt;
}

std::int64_t as_loss(double snapshots) {
    const double count = std::round(snapshots);
    return count >= 0 && count < longest_gap ? static_cast<std::int64_t>(count) : unknown_loss;
}

pmt::pmt_t value_of(const std::vector<tag_t>& tags, const pmt::pmt_t& key) {
    const auto tag = std::find_if(tags.begin(), tags.end(),
                                  [&](const tag_t& each) { return pmt::eq(each.key, key); });
    return tag == tags.end() ? pmt::PMT_NIL : tag->value;
}

bool is_tuning(const tag_t& tag) {
    return pmt::eq(tag.key, keys().rate) || pmt::eq(tag.key, keys().frequency);
}

double Time::since(const Time& other) const {
    const auto whole = static_cast<std::int64_t>(seconds - other.seconds);
    return static_cast<double>(whole) + (fraction - other.fraction);
}

pmt::pmt_t Time::as_tag() const {
    return pmt::make_tuple(pmt::from_uint64(seconds), pmt::from_double(fraction));
}

std::int64_t StreamClock::observe(const std::vector<tag_t>& tags) {
    const auto seen = parse_time(value_of(tags, keys().time));
    const auto rate = number(value_of(tags, keys().rate));
    const auto stated = number(value_of(tags, keys().gap));
    if (!seen && !rate && !stated) {
        return 0;
    }
    const auto expected = time_at(tags.front().offset);
    std::int64_t lost = 0;
    if (stated) {
        lost = as_loss(*stated);
    } else if (seen && expected && rate_ > 0) {
        lost = as_loss(seen->since(*expected) * rate_);
    }

    anchor_ = tags.front().offset;
    time_ = seen;
    if (!seen && expected && lost != unknown_loss && rate_ > 0) {
        time_ = later(*expected, static_cast<double>(lost) / rate_);
    }
    if (rate && *rate > 0) {
        rate_ = *rate;
    }
    return lost;
}

std::optional<Time> StreamClock::time_at(std::uint64_t offset) const {
    if (offset == anchor_) {
        return time_;
    }
    if (!time_ || rate_ <= 0) {
        return std::nullopt;
    }
    return later(*time_, static_cast<double>(offset - anchor_) / rate_);
}

}  // namespace gr::blindmimo
