#include "starter.h"

#include <gnuradio/block_detail.h>

#include <algorithm>
#include <numeric>
#include <utility>

namespace gr::blindmimo {
namespace {

block_sptr shared(block& block) { return cast_to_block_sptr(block.to_basic_block()); }

}  // namespace

Starter::Observer& Starter::observer() {
    static Observer only;
    return only;
}

void Starter::check_topology(int inputs, int outputs) {
    const auto block = shared(block_);
    const bool added = observer().checked && observer().checked(block, needs(inputs, outputs));
    handover_ = Handover::current();
    handover_->note(block);
    handover_->enrol(block, grid);
    // `unlock()` reuses any buffers that a block has. It throws if they are too few, and those
    // from another run have readers that would never move again.
    if (added || (block->detail() && block->detail()->noutputs() < outputs)) {
        block->set_detail(nullptr);
    }
}

Outcome Starter::start(std::uint64_t held) {
    Outcome outcome;
    failed_ = false;
    try {
        if (const auto handover = std::exchange(handover_, nullptr)) {
            outcome = handover->restore(shared(block_));
        }
    } catch (const std::exception& error) {  // or the other blocks would wait for ever to start
        failed_ = true;
        if (observer().failed) {
            observer().failed(shared(block_), error);
        } else {
            logger_->error("There is no room for a frame at its input: {}", error.what());
        }
    }
    if (!outcome.resumed) {
        warn_of_losses(outcome, held);
        find_origin();
    }
    // GNU Radio notes each buffer's size as a maximum, and then ignores the minimum next time.
    for (int port = 0; port < block_.detail()->noutputs(); ++port) {
        const auto least = block_.min_output_buffer(port);
        if (least > 0 && block_.max_output_buffer(port) >= least) {
            block_.set_max_output_buffer(port, -1);
        }
    }
    return outcome;
}

bool Starter::forecast(gr_vector_int& required) {
    if (!failed_ && !skipping_) {
        return false;
    }
    for (std::size_t port = 0; port < required.size(); ++port) {
        required[port] = !failed_ && behind(port) > 0 ? 1 : 0;
    }
    return true;
}

bool Starter::general_work(const gr_vector_int& available, int& result) {
    result = failed_ ? block::WORK_DONE : 0;
    if (failed_ || !std::exchange(skipping_, false)) {
        return failed_;
    }
    for (std::size_t port = 0; port < available.size(); ++port) {
        const auto count = std::min<std::uint64_t>(behind(port), available[port]);
        block_.consume(static_cast<int>(port), static_cast<int>(count));
        skipping_ = skipping_ || behind(port) > 0;
    }
    return true;
}

Needs Starter::needs(int inputs, int outputs) const {
    Needs needs;
    for (int port = 0; port < inputs; ++port) {
        const std::uint64_t item = block_.input_signature()->sizeof_stream_item(port);
        needs.frame_bytes = std::max(needs.frame_bytes, item * grid.input);
        needs.buffer_bytes += item * items_needed(block_);
    }
    for (int port = 0; port < outputs; ++port) {
        const std::uint64_t item = block_.output_signature()->sizeof_stream_item(port);
        if (port < static_cast<int>(grid.outputs.size())) {
            needs.frame_bytes = std::max(needs.frame_bytes, item * grid.outputs[port]);
        }
        needs.buffer_bytes += item * std::max(block_.min_output_buffer(port), 0L);
    }
    return needs;
}

std::uint64_t Starter::behind(std::size_t port) const {
    return origin_ - std::min(origin_, block_.nitems_read(port));
}

void Starter::find_origin() {
    std::uint64_t read = 0;
    for (int port = 0; grid.input > 0 && port < block_.detail()->ninputs(); ++port) {
        read = std::max(read, block_.nitems_read(port));
    }
    const auto frame = grid.frame_from(read);
    origin_ = frame == 0 ? read : grid.offset + frame * grid.input;
    skipping_ = origin_ > 0;
    if (skipping_) {
        logger_->info("Joins a running stream, and begins with its item {}.", origin_);
    }
}

void Starter::warn_of_losses(const Outcome& outcome, std::uint64_t held) const {
    const auto input =
        std::accumulate(outcome.lost_items.begin(), outcome.lost_items.end(), std::uint64_t{0});
    if (outcome.interrupted && outcome.was_out) {
        logger_->warn("Starts afresh. It has missed whatever passed while it was disconnected.");
    } else if (outcome.interrupted && input + held + outcome.lost_output > 0) {
        logger_->warn(
            "Starts afresh, after a stop or {}. Lost are {} items on their way to this block, {} "
            "inside it and {} that it had put out.",
            uses_protected_fields() ? "a change upstream" : "an unlock() on this GNU Radio", input,
            held, outcome.lost_output);
    }
}

}  // namespace gr::blindmimo
