#pragma once

#include <gnuradio/block.h>

#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <utility>
#include <vector>

namespace gr::blindmimo {

// How the frames of one of this module's blocks lie in its streams.
struct Grid {
    std::uint64_t input = 0;             // a frame's items at each input; 0 if it takes no frames
    std::vector<std::uint64_t> outputs;  // the same for each output
    std::uint64_t offset = 0;            // input items before the first frame
    bool counted = true;                 // false if something else tells where frames start
    std::uint64_t delay = 0;             // input items that it may hold back, beside one frame

    // The number of the first frame that starts at or after an input's item.
    [[nodiscard]] std::uint64_t frame_from(std::uint64_t item) const;
};

using Grids = std::map<std::weak_ptr<block>, Grid, std::owner_less<>>;

// By what factor a stream's rate has changed since its tags were set. Stock resamplers move tags
// to the new rate, and leave their values.
struct RateChange {
    double certain = 1;   // through resamplers that no block follows which may have set new tags
    double whole = 1;     // through all blocks, also those that only pack items into others
    double jitter = 0;    // items by which a tag may have moved against an earlier one
    bool hidden = false;  // a block may change it without saying so, as Keep 1 in N does
};

// What the blocks upstream do to each stream. Only while no block works.
class Paths {
public:
    explicit Paths(const Grids& grids) : grids_(grids) {}

    // Since the source, or since the last of this module's blocks, whose tags are true.
    RateChange rate_change(block& reader, int input) { return at(reader, input).change; }

    // The items that must wait at an input while this module's blocks hold back their
    // counterparts on the way to another. With less room, the source of both would halt for good.
    double backlog(block& reader, int input);

private:
    struct Stream {
        RateChange change;
        double lag = 0;  // the most items by which this module's blocks keep it behind its sources
        std::set<const block*> sources;
    };

    const Stream& at(block& reader, int input);
    Stream follow(const block_sptr& writer, int port);

    const Grids& grids_;
    std::map<std::pair<const block*, int>, Stream> streams_;  // by writer and port
};

}  // namespace gr::blindmimo
