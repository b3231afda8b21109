#pragma once

#include <gnuradio/block.h>

#include <cstdint>
#include <map>
#include <memory>
#include <mutex>
#include <set>
#include <vector>

#include "buffers.h"
#include "paths.h"

namespace gr::blindmimo {

// What a start or an `unlock()` did to one block's streams.
struct Outcome {
    bool resumed = false;      // they go on where they stopped, with nothing lost
    bool interrupted = false;  // the block has run before, and had not ended
    bool was_out = false;      // it has been disconnected since, and cannot tell what it missed
    // Dropped anywhere on the way to each input:
    std::vector<std::uint64_t> lost_items;
    std::vector<std::uint64_t> lost_bytes;
    std::uint64_t lost_output = 0;         // items put out that their readers will not get
    std::vector<RateChange> rate_changes;  // on the way to each input
};

// Carries the contents of a flowgraph's buffers over one `unlock()`, at which GNU Radio 3.10
// forgets the items and tags in all of them, and counts from 0 again.
//
// `note` is for the time when the old threads have ended and the buffers are still whole, and
// `restore` for when the new connections are made and no block works yet. A block resumes if it
// and all the blocks upstream have the inputs that they had. The other blocks' outputs stay empty,
// and their counts go on from those of their inputs, so that tags and frames keep their places.
// Blocks with no stream to or from one of this module's are left as GNU Radio has them.
class Handover {
public:
    // The one that the calling thread is preparing: until its first `restore`, always the same.
    static std::shared_ptr<Handover> current();

    // Notes the streams that `block` was joined to in its last run, if any.
    void note(const block_sptr& block);

    // Makes known one of this module's blocks.
    void enrol(const block_sptr& block, const Grid& grid);

    // Restores the streams that an enrolled block is joined to now, unless another has done so.
    // Enlarges the buffers that are too small for it, or for a stream that bypasses it and is
    // joined to its output again. That may throw std::bad_alloc.
    Outcome restore(const block_sptr& block);

private:
    // Nothing here keeps its subject alive: a reader that nobody moves would halt its writer.
    template <typename Key, typename Value>
    using WeakMap = std::map<std::weak_ptr<Key>, Value, std::owner_less<>>;
    using WeakBlocks = std::set<std::weak_ptr<gr::block>, std::owner_less<>>;

    struct OldReader {
        Place place;
        std::size_t item_bytes = 0;
        std::weak_ptr<gr::block> writer;
        bool saved = false;  // what waited for it will be read after all
    };
    struct OldOutput {
        Contents contents;
        std::vector<std::weak_ptr<buffer_reader>> readers;
    };
    struct OldBlock {
        std::weak_ptr<block_detail> detail;
        bool ended = false;
        bool all_ended = false;  // so had the blocks joined to it: what follows is a second run
        std::vector<std::weak_ptr<buffer_reader>> inputs;
        std::vector<OldOutput> outputs;
    };

    bool settle(const block_sptr& block);
    void refill(buffer& buffer, const OldOutput& old);
    [[nodiscard]] std::uint64_t first_output(const block_sptr& block, int port,
                                             std::uint64_t read) const;
    [[nodiscard]] Outcome outcome_of(const block_sptr& block) const;
    void add_losses(const std::weak_ptr<buffer_reader>& reader, WeakBlocks& visited,
                    Outcome& outcome) const;

    std::mutex mutex_;
    bool restoring_ = false;
    Grids grids_;
    Paths paths_{grids_};
    WeakMap<gr::block, OldBlock> blocks_;
    WeakMap<buffer_reader, OldReader> readers_;
    WeakMap<gr::block, bool> resumed_;  // of those that have been settled
};

}  // namespace gr::blindmimo
