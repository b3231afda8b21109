#pragma once

#include <gnuradio/block.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>

#include <cstdint>
#include <map>
#include <string>
#include <utility>
#include <vector>

// Looks into GNU Radio's ring buffers, and sets their positions. Only while no block works on them.
namespace gr::blindmimo {

// What `unlock()` erases of a buffer. The items themselves stay in its memory.
struct Contents {
    unsigned index = 0;  // where in the ring the next item goes
    std::uint64_t written = 0;
    std::multimap<std::uint64_t, tag_t> tags;
};

// Where a reader stands. `waiting` includes its block's history.
struct Place {
    std::uint64_t read = 0;
    unsigned waiting = 0;
};

// Whether buffers can be set in this process. That takes protected fields of GNU Radio, which are
// left alone unless its headers and its release are ones that their use was checked against.
bool uses_protected_fields();

// Leaves them alone from now on, unless this `gr::version()` is of a checked release.
void check_release(const std::string& version);

// Whether it is the usual ring in main memory, on such a GNU Radio. Only those can be set or
// enlarged, and the others' contents are given as empty.
bool can_set(buffer& buffer);

Contents contents_of(buffer& buffer);
void set_contents(buffer& buffer, const Contents& contents);

// Sets the number of items written, and nothing else.
void set_count(buffer& buffer, std::uint64_t written);

Place place_of(buffer_reader& reader);
// After its buffer's contents have been set.
void set_place(buffer_reader& reader, Place place);

// The items that GNU Radio gives a buffer at `start()` for this reader's sake.
std::int64_t items_needed(block& reader);

// Moves the contents and the readers of a block's output to a new buffer of at least `items`.
// Throws std::bad_alloc.
void enlarge(const block_sptr& writer, int port, std::int64_t items);

// The block at the other end of an input and its port, or null if there is none any more.
std::pair<block_sptr, int> writer_of(const buffer_reader_sptr& reader);

// `first`, and all the blocks that streams join to it, directly or through others.
std::vector<block_sptr> joined_to(const block_sptr& first);

}  // namespace gr::blindmimo
