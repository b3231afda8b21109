#include <gnuradio/blindmimo/frame_buffer.h>
#include <gnuradio/io_signature.h>

#include <algorithm>
#include <limits>
#include <map>
#include <optional>
#include <stdexcept>
#include <utility>

#include "input_tags.h"
#include "lockstep.h"
#include "scheduler/starter.h"
#include "stream_clock.h"

namespace gr::blindmimo {
namespace {

// Moved in one call. With less, the scheduler costs more than the copy.
constexpr std::int64_t batch_bytes = 1 << 20;

// A call wakes the thread behind each input, which costs as much as copying thousands of its
// samples. So many streams move this much each, as far as the memory for their buffers allows.
constexpr std::int64_t stream_bytes = 1 << 16;
constexpr std::int64_t most_batch_bytes = 1 << 24;

// Snapshots gathered together: their output stays in the first-level cache while each input
// gives two whole cache lines.
constexpr std::int64_t tile = 16;

// Where the next frame starts while no alignment tag has come.
constexpr std::int64_t never = std::numeric_limits<std::int64_t>::max() / 2;

io_signature::sptr ports(int count, int samples) {
    return io_signature::make(count, count, samples * static_cast<int>(sizeof(gr_complex)));
}

// A place where the frame grid breaks.
struct Cut {
    bool aligns;        // a frame starts here; otherwise this is a gap
    std::int64_t lost;  // of a gap
};

class FrameBuffer final : public frame_buffer {
public:
    FrameBuffer(int antennas, int frame_len, bool streams, std::int64_t offset,
                const std::string& align_tag, double sample_rate)
        : frame_buffer("frame_buffer", streams ? ports(antennas, 1) : ports(1, antennas),
                       ports(1, antennas)),
          antennas_(antennas),
          frame_len_(frame_len),
          offset_(offset),
          align_key_(align_tag.empty() ? pmt::PMT_NIL : pmt::intern(align_tag)),
          sample_rate_(sample_rate) {
        const auto frame_bytes = antennas_ * frame_len_ * std::int64_t{sizeof(gr_complex)};
        const auto bytes = streams
                               ? std::clamp(antennas_ * stream_bytes, batch_bytes, most_batch_bytes)
                               : batch_bytes;
        const auto batch = std::max<std::int64_t>(1, bytes / frame_bytes) * frame_len_;
        set_tag_propagation_policy(TPP_DONT);
        set_output_multiple(frame_len);
        set_max_noutput_items(static_cast<int>(batch));  // or top_block's limit could be too low
        set_min_output_buffer(0, 2 * batch);
        // GNU Radio sizes the buffers upstream by this ratio, and uses it for nothing else here.
        set_relative_rate(frame_len, batch);
        const auto items = static_cast<std::uint64_t>(frame_len);
        starter_.grid = {items, {items}, static_cast<std::uint64_t>(offset), align_tag.empty()};
        input_tags_.sample_rate = sample_rate;
    }

    bool check_topology(int inputs, int outputs) override {
        starter_.check_topology(inputs, outputs);
        return true;
    }

    bool start() override {
        const auto outcome = starter_.start(0);
        if (outcome.resumed) {
            return true;
        }
        input_tags_.begin(outcome.rate_changes);
        const auto origin = static_cast<std::int64_t>(starter_.origin());
        const auto first = std::max<std::int64_t>(offset_ - origin, 0);
        run_ = Run{pmt::is_null(align_key_) ? first : never, sample_rate_};
        lockstep_.emplace(
            input_signature()->max_streams(), origin, sample_rate_,
            [this](std::size_t port, std::int64_t from, std::int64_t to) {
                return input_tags_.in_range(port, from, to);
            },
            [this](const std::string& message) { d_logger->warn("{}", message); });
        return true;
    }

    void forecast(int /*noutput_items*/, gr_vector_int& required) override {
        if (starter_.forecast(required)) {
            return;
        }
        const bool skipping = run_.start > run_.consumed;
        std::fill(required.begin(), required.end(), skipping ? 1 : static_cast<int>(frame_len_));
    }

    int general_work(int noutput_items, gr_vector_int& ninput_items,
                     gr_vector_const_void_star& inputs, gr_vector_void_star& outputs) override {
        if (int result = 0; starter_.general_work(ninput_items, result)) {
            return result;
        }
        const auto end = scan(ninput_items);
        auto* out = static_cast<gr_complex*>(outputs[0]);
        std::int64_t made = 0;
        for (apply_cuts(end); made < noutput_items && run_.start + frame_len_ <= end;
             apply_cuts(end)) {
            // All the whole frames before the next cut go together.
            const auto stop = run_.cuts.empty() ? end : std::min(end, run_.cuts.begin()->first);
            const auto count =
                std::min(noutput_items - made, (stop - run_.start) / frame_len_ * frame_len_);
            gather(inputs, count, out + made * antennas_);
            pass_tags(count, nitems_written(0) + made);
            run_.start += count;
            run_.passed = run_.start;
            made += count;
        }
        // No frame can span the place where the streams part.
        const bool stuck = lockstep_->parted() && run_.start + frame_len_ > end;
        run_.consumed = stuck ? end : std::min(run_.start, end);
        drop_tags(run_.consumed);
        for (int port = 0; port < static_cast<int>(inputs.size()); ++port) {
            consume(port, static_cast<int>(place(port, run_.consumed)));
        }
        return static_cast<int>(made);
    }

private:
    // What one run of the flowgraph has seen. Positions count the input's snapshots.
    struct Run {
        Run(std::int64_t first, double rate) : start(first), ahead(rate), behind(rate) {}

        std::int64_t start;       // of the next frame
        std::int64_t passed = 0;  // the end of the last frame put out
        std::int64_t consumed = 0;
        std::int64_t scanned = 0;  // tags have been read up to here
        std::int64_t missing = 0;  // for the next `gap` tag
        bool broken = false;       // a gap has come since the last frame
        StreamClock ahead;         // at `scanned`: finds the gaps
        StreamClock behind;        // at `start`: times the frames
        std::multimap<std::int64_t, Cut> cuts;
        Lockstep::TagMap tags;
        std::map<pmt::pmt_t, tag_t> tuning;  // dropped tags that still hold for what follows
    };

    // Where a snapshot's sample lies in what an input offers.
    std::int64_t place(std::size_t port, std::int64_t position) {
        return lockstep_->item(port, position) - static_cast<std::int64_t>(nitems_read(port));
    }

    // Pairs the inputs and finds the cuts in what has arrived. Returns where that ends.
    std::int64_t scan(const gr_vector_int& available) {
        std::vector<std::int64_t> arrived(available.begin(), available.end());
        for (std::size_t port = 0; port < arrived.size(); ++port) {
            arrived[port] += static_cast<std::int64_t>(nitems_read(port));
        }
        const bool rejoined = lockstep_->parted() && run_.consumed == run_.scanned &&
                              lockstep_->rejoin(arrived, run_.tags);
        const auto end = lockstep_->pair(arrived, run_.tags);
        for (auto it = run_.tags.lower_bound(run_.scanned); it != run_.tags.end(); ++it) {
            const auto& [where, tags] = *it;
            const auto lost = run_.ahead.observe(tags);
            if (lost != 0 || (rejoined && where == run_.scanned)) {
                run_.cuts.emplace(where, Cut{false, lost});
            }
            if (has(tags, align_key_)) {
                run_.cuts.emplace(where + offset_, Cut{true, 0});
            }
        }
        run_.scanned = end;
        return end;
    }

    // Moves the next frame's start until no cut before `end` lies inside that frame.
    void apply_cuts(std::int64_t end) {
        while (!run_.cuts.empty()) {
            const auto [where, cut] = *run_.cuts.begin();
            if (where >= std::min(end, run_.start + frame_len_)) {
                return;
            }
            run_.cuts.erase(run_.cuts.begin());
            if (cut.aligns) {
                run_.start = where;
            } else if (run_.start != never) {
                bridge(where, cut.lost);
            }
        }
    }

    // The grid runs on through a gap of known length, and starts anew after any other.
    void bridge(std::int64_t where, std::int64_t lost) {
        run_.broken = true;
        if (lost == unknown_loss) {
            run_.start = pmt::is_null(align_key_) ? std::max(where, run_.start) : never;
            run_.missing = unknown_loss;
            return;
        }
        const auto wait = run_.start - where - lost;
        const auto frames = wait >= 0 ? 0 : (frame_len_ - 1 - wait) / frame_len_;
        run_.start = where + wait + frames * frame_len_;
        if (run_.missing != unknown_loss) {
            run_.missing += frames * frame_len_;
        }
    }

    // Copies `count` snapshots from the next frame's start.
    void gather(const gr_vector_const_void_star& inputs, std::int64_t count, gr_complex* out) {
        if (inputs.size() == 1) {
            const auto* in = static_cast<const gr_complex*>(inputs[0]);
            std::copy_n(in + place(0, run_.start) * antennas_, count * antennas_, out);
            return;
        }
        std::vector<const gr_complex*> streams(inputs.size());
        for (std::size_t port = 0; port < inputs.size(); ++port) {
            streams[port] = static_cast<const gr_complex*>(inputs[port]) + place(port, run_.start);
        }
        for (std::int64_t first = 0; first < count; first += tile) {
            const auto stop = std::min(first + tile, count);
            for (std::int64_t antenna = 0; antenna < antennas_; ++antenna) {
                const auto* in = streams[antenna];
                for (auto snapshot = first; snapshot < stop; ++snapshot) {
                    out[snapshot * antennas_ + antenna] = in[snapshot];
                }
            }
        }
    }

    void drop_tags(std::int64_t end) {
        auto& tags = run_.tags;
        for (auto it = tags.begin(); it != tags.end() && it->first < end; it = tags.erase(it)) {
            run_.behind.observe(it->second);
            for (const tag_t& tag : it->second) {
                if (is_tuning(tag)) {
                    run_.tuning.insert_or_assign(tag.key, tag);
                }
            }
        }
    }

    // Tags the `count` snapshots from the next frame's start, which go to the output at `to`.
    void pass_tags(std::int64_t count, std::uint64_t to) {
        drop_tags(run_.start);
        const bool resumes = run_.broken || run_.start != run_.passed;
        if (resumes) {
            resume(to);
        }
        auto& tags = run_.tags;
        const auto end = run_.start + count;
        for (auto it = tags.begin(); it != tags.end() && it->first < end; it = tags.erase(it)) {
            run_.behind.observe(it->second);
            for (const tag_t& tag : it->second) {
                if (!(resumes && it->first == run_.start && pmt::eq(tag.key, keys().gap))) {
                    add_item_tag(0, to + it->first - run_.start, tag.key, tag.value, tag.srcid);
                }
            }
        }
    }

    // Tells the blocks downstream what they would have learnt from the snapshots dropped.
    void resume(std::uint64_t to) {
        const auto& own = run_.tags[run_.start];
        for (const auto& [key, tag] : run_.tuning) {
            if (!has(own, key)) {
                add_item_tag(0, to, key, tag.value, tag.srcid);
            }
        }
        StreamClock clock = run_.behind;
        clock.observe(own);
        if (const auto time = clock.time_at(run_.start); time && !has(own, keys().time)) {
            add_item_tag(0, to, keys().time, time->as_tag(), alias_pmt());
        }
        if (run_.passed > 0) {
            add_item_tag(0, to, keys().gap, pmt::from_long(run_.missing), alias_pmt());
        }
        run_.tuning.clear();
        run_.missing = 0;
        run_.broken = false;
    }

    const std::int64_t antennas_;
    const std::int64_t frame_len_;
    const std::int64_t offset_;
    const pmt::pmt_t align_key_;
    const double sample_rate_;
    Starter starter_{*this, d_logger};
    InputTags input_tags_{*this, d_logger, [this](auto& tags, auto port, auto from, auto to) {
                              get_tags_in_range(tags, port, from, to);
                          }};
    Run run_{0, 0};
    std::optional<Lockstep> lockstep_;
};

}  // namespace

frame_buffer::sptr frame_buffer::make(int antennas, int frame_len, bool streams,
                                      std::int64_t offset, const std::string& align_tag,
                                      double sample_rate) {
    if (antennas < 1 || frame_len < 1 || offset < 0 || offset >= never || !(sample_rate >= 0)) {
        throw std::invalid_argument(
            fmt::format("frame_buffer got {} antennas, frame_len {}, offset {} and sample_rate {}. "
                        "The first two must be at least 1, and the others at least 0.",
                        antennas, frame_len, offset, sample_rate));
    }
    return gnuradio::make_block_sptr<FrameBuffer>(antennas, frame_len, streams, offset, align_tag,
                                                  sample_rate);
}

}  // namespace gr::blindmimo
