// The C++ blocks, and the parts of the runtime that Python blocks cannot reach, or not fast enough.

#include <gnuradio/blindmimo/frame_buffer.h>
#include <gnuradio/block_detail.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <algorithm>

#include "blocks.h"
#include "stream_clock.h"

namespace py = pybind11;
using namespace py::literals;
using gr::blindmimo::frame_buffer;
using gr::blindmimo::StreamClock;

namespace {

// How many items wait at an input, and whether no more will come.
std::pair<int, bool> input_state(gr::block& block, unsigned port) {
    const auto reader = block.detail()->input(port);
    const gr::thread::scoped_lock lock(*reader->mutex());
    return {reader->items_available(), reader->done()};
}

// Whether a block that reads an output has ended.
bool output_done(gr::block& block, unsigned port) {
    const auto buffer = block.detail()->output(port);
    const gr::thread::scoped_lock lock(*buffer->mutex());
    return buffer->done();
}

// Whether the flowgraph wants the calling block's thread to end.
bool stop_requested() { return boost::this_thread::interruption_requested(); }

// Whether anything holds the block beside its own Python wrapper.
bool in_flowgraph(gr::block& block) { return block.weak_from_this().use_count() > 1; }

// Puts entry n of a column into dictionary n: `scalar` of a value, or `vector` of a row.
template <typename T, typename Scalar, typename Vector>
void add_column(std::vector<pmt::pmt_t>& dictionaries, const pmt::pmt_t& key,
                const py::array& column, Scalar scalar, Vector vector) {
    const py::array_t<T, py::array::c_style | py::array::forcecast> values(column);
    if (values.ndim() < 1 || static_cast<std::size_t>(values.shape(0)) != dictionaries.size()) {
        throw py::value_error("Each column needs one entry for each row.");
    }
    const std::size_t width = values.ndim() == 1 ? 1 : values.shape(1);
    const T* entry = values.data();
    pmt::pmt_t before;
    pmt::pmt_t after;
    for (auto& dictionary : dictionaries) {
        // A PMT is slow to make, so rows share a dictionary for as long as their entries agree.
        if (dictionary != before || !std::equal(entry, entry + width, entry - width)) {
            const auto value = values.ndim() == 1 ? scalar(*entry) : vector(width, entry);
            before = dictionary;
            after = pmt::dcons(pmt::cons(key, value), dictionary);
        }
        dictionary = after;
        entry += width;
    }
}

// A dictionary for each row of the named columns. In Python this would cost as much as detection.
std::vector<pmt::pmt_t> make_dictionaries(std::size_t rows, const py::dict& columns) {
    std::vector<pmt::pmt_t> dictionaries(rows, pmt::make_dict());
    for (const auto& [name, values] : columns) {
        const auto field = pmt::intern(name.cast<std::string>());
        const py::array column(py::reinterpret_borrow<py::object>(values));
        const char kind = column.dtype().kind();
        if (kind == 'b') {
            add_column<std::uint8_t>(dictionaries, field, column, pmt::from_bool,
                                     [](auto n, auto* row) { return pmt::init_u8vector(n, row); });
        } else if (kind == 'f') {
            add_column<double>(dictionaries, field, column, pmt::from_double,
                               [](auto n, auto* row) { return pmt::init_f64vector(n, row); });
        } else {
            add_column<std::int64_t>(dictionaries, field, column, pmt::from_long,
                                     [](auto n, auto* row) { return pmt::init_s64vector(n, row); });
        }
    }
    return dictionaries;
}

// One dictionary tag for each frame, on each output. `places` has, for each output, the first
// frame's offset and the items of a frame.
void tag_frames(gr::block& block, const pmt::pmt_t& key, std::size_t frames,
                const py::dict& columns,
                const std::vector<std::pair<std::uint64_t, std::uint64_t>>& places) {
    const auto dictionaries = make_dictionaries(frames, columns);
    gr::tag_t tag;
    tag.key = key;
    tag.srcid = block.alias_pmt();
    for (unsigned port = 0; port < places.size(); ++port) {
        tag.offset = places[port].first;
        for (const auto& dictionary : dictionaries) {
            tag.value = dictionary;
            block.detail()->add_item_tag(port, tag);
            tag.offset += places[port].second;
        }
    }
}

// One PDU for each payload, with its row of the columns as metadata.
void publish_pdus(gr::block& block, const pmt::pmt_t& port, const py::dict& columns,
                  const std::vector<std::string>& payloads) {
    const auto dictionaries = make_dictionaries(payloads.size(), columns);
    for (std::size_t row = 0; row < payloads.size(); ++row) {
        const std::vector<std::uint8_t> bytes(payloads[row].begin(), payloads[row].end());
        const auto payload = pmt::init_u8vector(bytes.size(), bytes);
        block.message_port_pub(port, pmt::cons(dictionaries[row], payload));
    }
}

std::optional<double> seconds_at(const StreamClock& clock, std::uint64_t offset) {
    if (const auto time = clock.time_at(offset)) {
        return static_cast<double>(time->seconds) + time->fraction;
    }
    return std::nullopt;
}

}  // namespace

PYBIND11_MODULE(_blocks, module) {
    py::module::import("gnuradio.gr");  // registers the base classes
    gr::blindmimo::bind_gateway(module);

    py::class_<frame_buffer, gr::block, gr::basic_block, frame_buffer::sptr>(module, "frame_buffer")
        .def(py::init(&frame_buffer::make), "antennas"_a, "frame_len"_a, "streams"_a, "offset"_a,
             "align_tag"_a, "sample_rate"_a);

    py::class_<StreamClock>(module, "StreamClock")
        .def(py::init<double>(), "rate"_a)
        .def("observe", &StreamClock::observe, "tags"_a)
        .def("seconds_at", &seconds_at, "offset"_a)
        .def_property_readonly("rate", &StreamClock::rate);
    module.attr("UNKNOWN_LOSS") = gr::blindmimo::unknown_loss;

    module.def("input_state", &input_state, "block"_a, "port"_a);
    module.def("output_done", &output_done, "block"_a, "port"_a);
    module.def("stop_requested", &stop_requested);
    module.def("in_flowgraph", &in_flowgraph, "block"_a);
    module.def("publish_pdus", &publish_pdus, "block"_a, "port"_a, "columns"_a, "payloads"_a);
    module.def("tag_frames", &tag_frames, "block"_a, "key"_a, "frames"_a, "columns"_a, "places"_a);
}
