#pragma once

#include <gnuradio/block.h>

#include <cstdint>
#include <memory>
#include <string>

namespace gr::blindmimo {

// Cuts a stream of snapshots into whole frames.
//
// The input is one stream of M-vectors, or M scalar streams. The output is M-vectors, T a frame:
// the M × T matrix, column by column. Snapshots in no whole frame are dropped.
// Streams are kept in step by their tags: what one lacks is skipped in all, with a warning.
//
// A tag stays on its snapshot, once, however many inputs carry it. A gap (a `gap` tag, or a jump
// in `rx_time`) drops the frames that it touches. The frame after dropped snapshots opens with a
// true `rx_time` and, unless it is the first, a `gap` tag: the snapshots of the frames that a gap
// cost, 0 after realignment, or -1 if the loss is unknown.
class frame_buffer : public gr::block {
public:
    using sptr = std::shared_ptr<frame_buffer>;

    // The first frame starts `offset` snapshots into the stream. With an `align_tag`, a frame
    // starts `offset` snapshots after each such tag, and none starts before the first.
    // `sample_rate` turns times into snapshots. With 0, it is taken from the `rx_rate` tags and
    // the resamplers upstream. `rx_rate` and `gap` tags come out true of the rate here.
    // Throws std::invalid_argument for a size below 1, or a negative offset or rate.
    static sptr make(int antennas, int frame_len, bool streams = false, std::int64_t offset = 0,
                     const std::string& align_tag = "", double sample_rate = 0);

protected:
    using gr::block::block;
};

}  // namespace gr::blindmimo
