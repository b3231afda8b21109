#pragma once

#include <gnuradio/block.h>

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <vector>

#include "scheduler/paths.h"
#include "stream_clock.h"

namespace gr::blindmimo {

// The tags at a block's inputs, made true of the rate at which their items arrive.
//
// `rx_rate` and `gap` are scaled by the change of rate upstream, and an `rx_time` that has only
// moved with its tag's rounding is put back. A known `sample_rate` settles what the change is.
class InputTags {
public:
    using Tags = std::vector<tag_t>;
    // Gives an input's tags as they came, from the first item up to the second.
    using Fetch = std::function<void(Tags&, unsigned, std::uint64_t, std::uint64_t)>;

    InputTags(block& block, logger_ptr logger, Fetch fetch)
        : block_(block), logger_(std::move(logger)), fetch_(std::move(fetch)) {}

    double sample_rate = 0;  // 0 if unknown

    // When the block starts afresh, with each input's change.
    void begin(const std::vector<RateChange>& changes);

    // The tags of items that have arrived and have not been consumed.
    Tags in_range(unsigned port, std::uint64_t from, std::uint64_t to);

private:
    struct Input {
        RateChange change;
        StreamClock clock;
        std::optional<double> scale;  // known from the first `rx_rate` on
        std::uint64_t fetched = 0;    // `tags` are complete up to this item
        std::map<std::uint64_t, Tags> tags;
    };

    void rescale(Input& input, Tags& together);
    void steady(Input& input, Tags& together);
    double scale_of(double tagged, const RateChange& change);
    void warn_once(const std::string& message);

    block& block_;
    logger_ptr logger_;
    Fetch fetch_;
    std::vector<Input> inputs_;
    bool warned_ = false;
};

}  // namespace gr::blindmimo
