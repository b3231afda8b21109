#pragma once

#include <gnuradio/tags.h>

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "stream_clock.h"

namespace gr::blindmimo {

// Pairs the items of several streams into snapshots, by their `rx_time` and `gap` tags.
//
// Where one stream starts late or loses samples, the others skip theirs until all hold the same
// moment again. A stream with no times is taken to share the jumps of the first that has them.
// A position counts the snapshots paired, and an item counts within one stream.
class Lockstep {
public:
    using Tags = std::vector<tag_t>;
    using TagMap = std::map<std::int64_t, Tags>;
    // The tags of one stream from the first item given up to the second.
    using Reader = std::function<Tags(std::size_t, std::int64_t, std::int64_t)>;
    using Warner = std::function<void(const std::string&)>;

    // `rate` is as in StreamClock. `warn` hears of each time that the streams are out of step.
    // Each stream's item `origin` is at position 0.
    Lockstep(std::size_t streams, std::int64_t origin, double rate, Reader read, Warner warn);

    // Pairs what has arrived, which is `arrived[stream]` items, and returns the position reached.
    // That stays where the streams part, until they are rejoined. Adds the new snapshots' tags to
    // `tags`: once each, however many streams carry them.
    std::int64_t pair(const std::vector<std::int64_t>& arrived, TagMap& tags);

    [[nodiscard]] bool parted() const { return parted_; }

    // Skips items of parted streams, and returns whether they are in step again. The snapshots
    // before the parting can then no longer be found. The next one gets a true `rx_time`, the
    // latest tuning tags, and a `gap` tag for all that was lost or skipped.
    bool rejoin(const std::vector<std::int64_t>& arrived, TagMap& tags);

    // Which of a stream's items belongs to a snapshot.
    [[nodiscard]] std::int64_t item(std::size_t stream, std::int64_t position) const {
        return position + lanes_[stream].skipped;
    }

private:
    struct Lane {
        Lane(std::int64_t origin, double rate) : clock(rate), skipped(origin) {}

        StreamClock clock;
        std::int64_t skipped;
        std::int64_t seen = 0;  // the clock has had the tags of the items before this one
        Tags held;              // those of the last item seen
        // Since the streams were last in step:
        std::int64_t counted = 0;  // items skipped, and lost according to `gap` tags
        std::int64_t missing = 0;  // the same with jumps in time, or unknown_loss
    };

    void observe(std::size_t stream, Tags tags);
    void skip(std::size_t stream, std::int64_t most);
    [[nodiscard]] std::size_t reference() const;
    [[nodiscard]] std::vector<std::int64_t> lags() const;
    void warn_of_doubts();
    void settle(Tags& snapshot);

    std::vector<Lane> lanes_;
    Reader read_;
    Warner warn_;
    std::int64_t position_ = 0;
    bool parted_ = false;
    bool doubted_ = false;
    std::map<pmt::pmt_t, tag_t> tuning_;  // from skipped items
};

}  // namespace gr::blindmimo
