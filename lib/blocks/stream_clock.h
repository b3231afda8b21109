#pragma once

#include <gnuradio/tags.h>

#include <cstdint>
#include <optional>
#include <vector>

namespace gr::blindmimo {

// The length of a gap that nobody could measure.
constexpr std::int64_t unknown_loss = -1;

// The names of the tags that describe a stream.
struct Keys {
    pmt::pmt_t time = pmt::intern("rx_time");
    pmt::pmt_t rate = pmt::intern("rx_rate");
    pmt::pmt_t frequency = pmt::intern("rx_freq");
    pmt::pmt_t gap = pmt::intern("gap");
};
const Keys& keys();

bool has(const std::vector<tag_t>& tags, const pmt::pmt_t& key);

// The value of the first tag with this key, or PMT_NIL.
pmt::pmt_t value_of(const std::vector<tag_t>& tags, const pmt::pmt_t& key);

// A tag's value, if it is a real and finite number.
std::optional<double> number(const pmt::pmt_t& value);

// The nearest count, or unknown_loss if there is none.
std::int64_t as_loss(double snapshots);

// Whether a tag still holds for the snapshots after its own.
bool is_tuning(const tag_t& tag);

// Follows a stream's `rx_time`, `rx_rate` and `gap` tags: the time of any snapshot, and the gaps.
class StreamClock {
public:
    // As in `rx_time`. One double would not resolve a sample, counting from 1970.
    struct Time {
        std::uint64_t seconds = 0;
        double fraction = 0;

        [[nodiscard]] double since(const Time& other) const;
        [[nodiscard]] pmt::pmt_t as_tag() const;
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

    // Sets the rate, unless it is known.
    void assume_rate(double rate) { rate_ = rate_ > 0 ? rate_ : rate; }

private:
    double rate_;
    std::uint64_t anchor_ = 0;  // the snapshot whose time is time_
    std::optional<Time> time_;
};

}  // namespace gr::blindmimo
