#include "handover.h"

#include <gnuradio/block_detail.h>

#include <algorithm>
#include <cmath>
#include <stdexcept>

namespace gr::blindmimo {
namespace {

// A lag is only an upper bound, so no more than this is spent on one stream that waits it out.
constexpr double most_backlog_bytes = 0x1p28;

// Leaves an emptied buffer empty, and has it count on from `first`.
void count_from(buffer& buffer, std::uint64_t first) {
    if (!can_set(buffer)) {
        return;
    }
    set_count(buffer, first);
    for (std::size_t index = 0; index < buffer.nreaders(); ++index) {
        buffer_reader& reader = *buffer.reader(index);
        set_place(reader, {first, place_of(reader).waiting});
    }
}

// GNU Radio sizes a buffer only for the readers that it has when its writer first starts.
void make_room(block& reader) {
    const auto needed = items_needed(reader);
    for (int input = 0; input < reader.detail()->ninputs(); ++input) {
        const auto [writer, port] = writer_of(reader.detail()->input(input));
        const auto buffer = reader.detail()->input(input)->buffer();
        if (buffer->bufsize() >= needed) {
            continue;
        }
        if (!can_set(*buffer)) {
            throw std::runtime_error(fmt::format(
                "The buffer of {} holds {} items, but {} needs {}. Connect it before the start.",
                writer->alias(), buffer->bufsize(), reader.alias(), needed));
        }
        enlarge(writer, port, needed);
    }
}

// Nor does it know that a block may take in far more than it has put out.
void make_room_for_backlogs(block& reader, Paths& paths) {
    for (int input = 0; input < reader.detail()->ninputs(); ++input) {
        const auto [writer, port] = writer_of(reader.detail()->input(input));
        const auto buffer = reader.detail()->input(input)->buffer();
        const double most = most_backlog_bytes / static_cast<double>(buffer->get_sizeof_item());
        const auto backlog = std::llround(std::min(paths.backlog(reader, input), most));
        const auto needed = backlog + items_needed(reader) + writer->output_multiple();
        if (backlog > 0 && buffer->bufsize() < needed && can_set(*buffer)) {
            enlarge(writer, port, needed);
        }
    }
}

}  // namespace

std::shared_ptr<Handover> Handover::current() {
    thread_local std::weak_ptr<Handover> latest;
    if (auto handover = latest.lock()) {
        const std::scoped_lock lock(handover->mutex_);
        if (!handover->restoring_) {
            return handover;
        }
    }
    auto handover = std::make_shared<Handover>();
    latest = handover;
    return handover;
}

void Handover::note(const block_sptr& block) {
    const auto joined = joined_to(block);
    const bool all_ended = std::all_of(joined.begin(), joined.end(),
                                       [](const auto& each) { return each->detail()->done(); });
    for (const auto& each : joined) {
        const auto detail = each->detail();
        OldBlock& old = blocks_[each] = OldBlock{detail, detail->done(), all_ended, {}, {}};
        for (int port = 0; port < detail->noutputs(); ++port) {
            old.outputs.push_back({contents_of(*detail->output(port)), {}});
        }
    }
    for (const auto& each : joined) {
        for (int input = 0; input < each->detail()->ninputs(); ++input) {
            const auto reader = each->detail()->input(input);
            const auto [writer, port] = writer_of(reader);
            blocks_[each].inputs.emplace_back(reader);
            if (reader) {
                readers_[reader] = {place_of(*reader), reader->get_sizeof_item(), writer};
            }
            if (writer) {
                blocks_[writer].outputs[port].readers.emplace_back(reader);
            }
        }
    }
}

void Handover::enrol(const block_sptr& block, const Grid& grid) { grids_[block] = grid; }

Outcome Handover::restore(const block_sptr& block) {
    const std::scoped_lock lock(mutex_);
    restoring_ = true;
    if (resumed_.count(block) == 0) {
        const auto joined = joined_to(block);
        for (const auto& each : joined) {
            settle(each);
        }
        for (const auto& each : joined) {
            make_room_for_backlogs(*each, paths_);
        }
    }
    make_room(*block);
    Outcome outcome = outcome_of(block);
    for (int input = 0; input < block->detail()->ninputs(); ++input) {
        outcome.rate_changes.push_back(paths_.rate_change(*block, input));
    }
    return outcome;
}

// Sets a block's outputs, after those upstream, and returns whether it resumes.
bool Handover::settle(const block_sptr& block) {
    if (const auto known = resumed_.find(block); known != resumed_.end()) {
        return known->second;
    }
    const auto detail = block->detail();
    const auto old = blocks_.find(block);
    bool resumes =
        old != blocks_.end() && old->second.detail.lock() == detail && !old->second.all_ended;
    std::uint64_t read = 0;
    for (int port = 0; port < detail->ninputs(); ++port) {
        const auto reader = detail->input(port);
        const bool writer_resumes = settle(writer_of(reader).first);
        resumes = resumes && writer_resumes && old->second.inputs[port].lock() == reader;
        read = std::max(read, reader->nitems_read());
    }
    for (int port = 0; port < detail->noutputs(); ++port) {
        resumes = resumes && can_set(*detail->output(port));
    }
    for (int port = 0; port < detail->noutputs(); ++port) {
        if (resumes) {
            refill(*detail->output(port), old->second.outputs[port]);
        } else {
            count_from(*detail->output(port), first_output(block, port, read));
        }
    }
    return resumed_[block] = resumes;
}

// A new reader takes over from one that was disconnected, or else begins with the next item.
void Handover::refill(buffer& buffer, const OldOutput& old) {
    set_contents(buffer, old.contents);
    std::map<const buffer_reader*, OldReader*> staying;
    OldReader* replaced = nullptr;
    for (const auto& reader : old.readers) {
        OldReader& before = readers_.at(reader);
        if (!reader.expired()) {
            staying[reader.lock().get()] = &before;
        } else if (replaced == nullptr || before.place.read < replaced->place.read) {
            replaced = &before;
        }
    }
    for (std::size_t index = 0; index < buffer.nreaders(); ++index) {
        buffer_reader& reader = *buffer.reader(index);
        Place place{old.contents.written, 0};
        if (const auto before = staying.find(&reader); before != staying.end()) {
            place = before->second->place;
            before->second->saved = true;
        } else if (replaced != nullptr) {
            const auto read = replaced->place.read;
            place = {read, static_cast<unsigned>(old.contents.written - read)};
            replaced->saved = true;
        }
        set_place(reader, place);
    }
}

// The count of the first item that a block puts out, if it starts afresh at the input's `read`.
std::uint64_t Handover::first_output(const block_sptr& block, int port, std::uint64_t read) const {
    const auto grid = grids_.find(block);
    if (grid == grids_.end()) {
        return std::llround(static_cast<double>(read) * block->relative_rate());
    }
    const auto frame = grid->second.frame_from(read);
    return frame == 0 ? 0 : frame * grid->second.outputs.at(port);
}

Outcome Handover::outcome_of(const block_sptr& block) const {
    Outcome outcome;
    outcome.resumed = resumed_.at(block);
    const auto old = blocks_.find(block);
    if (old == blocks_.end() || outcome.resumed) {
        return outcome;
    }
    outcome.interrupted = !old->second.ended;
    for (const auto& reader : old->second.inputs) {
        outcome.was_out = outcome.was_out || readers_.count(reader) == 0;
        outcome.lost_items.push_back(0);
        outcome.lost_bytes.push_back(0);
        WeakBlocks visited;
        add_losses(reader, visited, outcome);
    }
    for (const OldOutput& output : old->second.outputs) {
        unsigned most = 0;
        for (const auto& reader : output.readers) {
            most = std::max(most, readers_.at(reader).place.waiting);
        }
        outcome.lost_output += most;
    }
    return outcome;
}

// Adds what was dropped at an old reader, and upstream of it, to the outcome's last input.
void Handover::add_losses(const std::weak_ptr<buffer_reader>& reader, WeakBlocks& visited,
                          Outcome& outcome) const {
    const auto old = readers_.find(reader);
    if (old == readers_.end() || old->second.saved) {
        return;
    }
    outcome.lost_items.back() += old->second.place.waiting;
    outcome.lost_bytes.back() += old->second.place.waiting * old->second.item_bytes;
    const auto writer = blocks_.find(old->second.writer);
    if (writer != blocks_.end() && visited.insert(writer->first).second) {
        for (const auto& input : writer->second.inputs) {
            add_losses(input, visited, outcome);
        }
    }
}

}  // namespace gr::blindmimo
