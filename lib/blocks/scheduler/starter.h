#pragma once

#include <gnuradio/block.h>

#include <cstdint>
#include <exception>
#include <functional>
#include <memory>

#include "handover.h"

namespace gr::blindmimo {

// The memory that a block needs.
struct Needs {
    std::uint64_t frame_bytes = 0;   // of its largest kind of frame
    std::uint64_t buffer_bytes = 0;  // at all its ports
};

// Takes one of this module's blocks through each start and `unlock()`: see Handover.
// The block calls each function from its own of the same name.
class Starter {
public:
    // How Python learns of every block, also of those written in C++.
    struct Observer {
        // On the thread that starts or unlocks the flowgraph. It may throw to refuse. It returns
        // whether the block is being added to a running flowgraph.
        std::function<bool(const block_sptr&, const Needs&)> checked;
        // On the block's thread, if it cannot start.
        std::function<void(const block_sptr&, const std::exception&)> failed;
    };
    static Observer& observer();

    Starter(gr::block& block, logger_ptr logger) : block_(block), logger_(std::move(logger)) {}

    Grid grid;

    // GNU Radio checks the topology after the old threads have ended, and before it touches the
    // buffers. No other call comes at that time.
    void check_topology(int inputs, int outputs);

    // Logs what has been lost. `held` is the number of items inside the block, which it drops
    // unless it resumes.
    Outcome start(std::uint64_t held);

    // A block that joins a running stream skips to the next frame. While it does, these two do
    // all that is needed and return true. After a failed start they end the block.
    bool forecast(gr_vector_int& required);
    bool general_work(const gr_vector_int& available, int& result);

    // The input item at which the block started afresh, once any skipping is done.
    [[nodiscard]] std::uint64_t origin() const { return origin_; }

private:
    [[nodiscard]] Needs needs(int inputs, int outputs) const;
    [[nodiscard]] std::uint64_t behind(std::size_t port) const;
    void find_origin();
    void warn_of_losses(const Outcome& outcome, std::uint64_t held) const;

    gr::block& block_;
    logger_ptr logger_;
    std::shared_ptr<Handover> handover_;
    std::uint64_t origin_ = 0;
    bool skipping_ = false;
    bool failed_ = false;
};

}  // namespace gr::blindmimo
