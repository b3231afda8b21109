#include "buffers.h"

#include <gnuradio/block_detail.h>
#include <gnuradio/buffer_double_mapped.h>
#include <gnuradio/constants.h>

#include <algorithm>
#include <atomic>
#include <regex>
#include <set>
#include <utility>

namespace gr::blindmimo {
namespace {

// The releases that were checked: 3.10.5 to 3.10.12, as in "v3.10.9.2-39-gcf065ee5".
bool is_checked(const std::string& version) {
    return std::regex_search(version, std::regex(R"(^v?3\.10\.([5-9]|1[0-2])\b)"));
}

#ifdef BLINDMIMO_CHECKED_HEADERS
constexpr bool checked_headers = true;

// GNU Radio can move these positions only by a buffer's length at a time, and cannot remove a tag.
struct BufferFields : buffer {
    static constexpr auto index = &BufferFields::d_write_index;
    static constexpr auto written = &BufferFields::d_abs_write_offset;
    static constexpr auto tags = &BufferFields::d_item_tags;
    static constexpr auto pruned = &BufferFields::d_last_min_items_read;
};

struct ReaderFields : buffer_reader {
    static constexpr auto index = &ReaderFields::d_read_index;
    static constexpr auto read = &ReaderFields::d_abs_read_offset;
};
#else
constexpr bool checked_headers = false;

// The fields may be gone. No buffer passes `can_set`, so these are never followed.
struct BufferFields {
    static constexpr unsigned buffer::*index = nullptr;
    static constexpr std::uint64_t buffer::*written = nullptr;
    static constexpr decltype(Contents::tags) buffer::*tags = nullptr;
    static constexpr std::uint64_t buffer::*pruned = nullptr;
};

struct ReaderFields {
    static constexpr unsigned buffer_reader::*index = nullptr;
    static constexpr std::uint64_t buffer_reader::*read = nullptr;
};
#endif

std::atomic<bool>& checked() {
    static std::atomic<bool> so_far = checked_headers && is_checked(version());
    return so_far;
}

// The block of a buffer or of a reader, or null if it is gone.
template <typename Part>
block_sptr owner_of(Part& part) {
    try {
        return part.link();
    } catch (const std::bad_weak_ptr&) {
        return nullptr;
    }
}

// The blocks that read a buffer now, each with its port.
std::vector<std::pair<block_sptr, int>> readers_of(buffer& buffer) {
    std::vector<std::pair<block_sptr, int>> found;
    for (std::size_t index = 0; index < buffer.nreaders(); ++index) {
        const auto* reader = buffer.reader(index);
        const auto block = owner_of(*reader);
        const auto detail = block ? block->detail() : nullptr;
        for (int port = 0; detail && port < detail->ninputs(); ++port) {
            if (detail->input(port).get() == reader) {
                found.emplace_back(block, port);
            }
        }
    }
    return found;
}

}  // namespace

bool uses_protected_fields() { return checked(); }

void check_release(const std::string& version) {
    if (!is_checked(version)) {
        checked() = false;
    }
}

bool can_set(buffer& buffer) {
    return checked() && buffer.get_mapping_type() == buffer_mapping_type::double_mapped;
}

Contents contents_of(buffer& buffer) {
    if (!can_set(buffer)) {
        return {};
    }
    return {buffer.*BufferFields::index, buffer.nitems_written(), buffer.*BufferFields::tags};
}

void set_contents(buffer& buffer, const Contents& contents) {
    buffer.*BufferFields::index = contents.index;
    buffer.*BufferFields::tags = contents.tags;
    set_count(buffer, contents.written);
}

void set_count(buffer& buffer, std::uint64_t written) {
    buffer.*BufferFields::written = written;
    buffer.*BufferFields::pruned = 0;  // a larger count from before would remove unread tags
}

Place place_of(buffer_reader& reader) {
    return {reader.nitems_read(), static_cast<unsigned>(reader.items_available())};
}

void set_place(buffer_reader& reader, Place place) {
    buffer& ring = *reader.buffer();
    const auto size = ring.bufsize();
    reader.*ReaderFields::index = (ring.*BufferFields::index + size - place.waiting) % size;
    reader.*ReaderFields::read = place.read;
}

std::int64_t items_needed(block& reader) {
    const double step = reader.output_multiple() / reader.relative_rate();
    return static_cast<std::int64_t>(2 * (step + reader.history()));
}

void enlarge(const block_sptr& writer, int port, std::int64_t items) {
    const auto small = writer->detail()->output(port);
    const auto item_bytes = small->get_sizeof_item();
    const auto large = buffer_double_mapped::make_buffer(
        static_cast<int>(items), item_bytes, small->get_downstream_lcm_nitems(),
        small->get_max_reader_output_multiple(), writer);
    large->set_transfer_type(transfer_type::HOST_TO_HOST);

    // A ring is mapped twice in a row, so its items lie in order from the write index on.
    auto contents = contents_of(*small);
    std::copy_n(small->base() + contents.index * item_bytes, small->bufsize() * item_bytes,
                static_cast<char*>(large->write_pointer()));
    contents.index = small->bufsize();
    set_contents(*large, contents);

    for (const auto& [block, input] : readers_of(*small)) {
        const auto old = block->detail()->input(input);
        const auto reader = buffer_add_reader(large, static_cast<int>(block->history()) - 1, block,
                                              static_cast<int>(old->sample_delay()));
        set_place(*reader, place_of(*old));
        block->detail()->set_input(input, reader);
    }
    writer->detail()->set_output(port, large);
    writer->set_max_output_buffer(port, large->bufsize());  // as GNU Radio notes it
}

std::pair<block_sptr, int> writer_of(const buffer_reader_sptr& reader) {
    auto block = reader ? owner_of(*reader->buffer()) : nullptr;
    const auto detail = block ? block->detail() : nullptr;
    for (int port = 0; detail && port < detail->noutputs(); ++port) {
        if (detail->output(port) == reader->buffer()) {
            return {block, port};
        }
    }
    return {};
}

std::vector<block_sptr> joined_to(const block_sptr& first) {
    std::vector<block_sptr> found;
    std::set<block_sptr> seen;
    const auto add = [&](const block_sptr& block) {
        if (block && block->detail() && seen.insert(block).second) {
            found.push_back(block);
        }
    };
    add(first);
    for (std::size_t done = 0; done != found.size();) {
        const auto detail = found[done++]->detail();
        for (int port = 0; port < detail->ninputs(); ++port) {
            add(writer_of(detail->input(port)).first);
        }
        for (int port = 0; port < detail->noutputs(); ++port) {
            for (const auto& [block, input] : readers_of(*detail->output(port))) {
                add(block);
            }
        }
    }
    return found;
}

}  // namespace gr::blindmimo
