#pragma once

#include <gnuradio/tags.h>

#include <cstdint>
#include <optional>
#include <vector>

namespace gr::blindmimo {

// The length of a gap that nobody could measure.
constexpr std::int64_t unknown_loss = -1;

// Follows a stream's `rx_time`, `rx_rate` and `gap` tags: the time of any snapshot, and the gaps.
class StreamClock {
public:
    // As in `rx_time`. One double would not resolve a sample, counting from 1970.
    struct Time {
        std::uint64_t seconds = 0;
        double fraction = 0;
    };

    // A `rate` of 0 is unknown: times then tell no gap until an `rx_rate` tag comes.
    explicit StreamClock(double rate) : rate_(rate) {}

    // Takes all the tags of one snapshot, in stream order, and returns how many snapshots were
    // lost just before it: 0, a count, or unknown_loss. A `gap` tag overrules the time.
    // Other tags, and values of the wrong type, are ignored.
    std::int64_t observe(const std::vector<tag_t>& tags);

    // The time of a snapshot at or after the last one observed, if it is known.
    [[nodiscard]] std::optional<Time> time_at(std::uint64_t offset) const;

    [[nodiscard]] double rate() const { return rate_; }

private:
    [[nodiscard]] std::int64_t jump(const Time& expected, const Time& seen) const;

    double rate_;
    std::uint64_t anchor_ = 0;  // the snapshot whose time is time_
    std::optional<Time> time_;
};

}  // namespace gr::blindmimo
