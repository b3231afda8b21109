// The decoders, with their twins' arguments.
#include <algorithm>
#include <cmath>

#include "kernel/coding/demapping.h"
#include "kernel/coding/hard.h"
#include "kernel/coding/layered.h"
#include "kernel/coding/viterbi.h"
#include "kernel_arrays.h"

namespace blindmimo::bindings {
namespace {

bool are_below(const Vector<std::int32_t>& values, Index end) {
    return std::all_of(values.begin(), values.end(),
                       [end](Index value) { return value >= 0 && value < end; });
}

LdpcGraph graph_of(const py::handle& given) {
    const auto number = [&](const char* name) { return given.attr(name).cast<Index>(); };
    const auto list = [&](const char* name) { return vector_of<std::int32_t>(given.attr(name)); };
    LdpcGraph graph{number("lifting"), 0,
                    list("starts"),    list("columns"),
                    list("shifts"),    number("data_bits"),
                    number("zeros"),   list("sent")};
    const Index size = number("size");
    require(graph.lifting > 0 && size > 0 && size % graph.lifting == 0, "No whole columns.");
    graph.column_count = size / graph.lifting;
    const auto entries = static_cast<Index>(graph.columns.size());
    require(graph.shifts.size() == graph.columns.size() && !graph.starts.empty() &&
                are_below(graph.starts, entries + 1) &&
                are_below(graph.columns, graph.column_count) &&
                are_below(graph.shifts, graph.lifting) && are_below(graph.sent, size) &&
                graph.data_bits >= 0 && graph.zeros >= 0 && graph.data_bits + graph.zeros <= size,
            "The graph points outside itself.");
    return graph;
}

py::tuple decode_blocks(const py::handle& given, const Array<float>& llrs) {
    const LdpcGraph graph = graph_of(given);
    const auto length = static_cast<Index>(graph.sent.size());
    require(llrs.ndim() == 2 && llrs.shape(1) == length, "Each bit that was sent needs an LLR.");
    const Index count = llrs.shape(0);
    Array<std::uint8_t> bits({count, graph.data_bits});
    Array<float> posterior({count, length});
    Array<std::int32_t> iterations(count);
    const float* from = llrs.data();
    std::uint8_t* to_bits = bits.mutable_data();
    float* to_posterior = posterior.mutable_data();
    std::int32_t* taken = iterations.mutable_data();
    without_gil([&] {
        for (Index n = 0; n < count; ++n) {
            taken[n] = decode_ldpc(graph, from + n * length, to_bits + n * graph.data_bits,
                                   to_posterior + n * length);
        }
    });
    return py::make_tuple(bits, posterior, iterations);
}

Array<std::uint8_t> decode_paths(const Array<float>& llrs) {
    require(llrs.ndim() == 2 && llrs.shape(1) % 2 == 0, "Each step needs two LLRs.");
    const Index count = llrs.shape(0);
    const Index steps = llrs.shape(1) / 2;
    Array<std::uint8_t> bits({count, steps});
    const float* from = llrs.data();
    std::uint8_t* to = bits.mutable_data();
    without_gil([&] {
        for (Index n = 0; n < count; ++n) viterbi(from + 2 * n * steps, steps, to + n * steps);
    });
    return bits;
}

Array<std::uint8_t> decide_frames(const Array<Complex>& frames, const Array<Index>& places,
                                  const py::handle& points, Index size) {
    require(frames.ndim() == 3, "Frames are (N, T, K).");
    const Index count = frames.shape(0);
    const Index frame_len = frames.shape(1);
    const Index users = frames.shape(2);
    const auto labels = points.attr("grid_labels").cast<Array<std::uint8_t>>();
    const SquareGrid grid{points.attr("bits_per_symbol").cast<int>(),
                          std::sqrt(points.attr("gap").cast<float>()), labels.data()};
    const Index* at = places.data();
    require(
        labels.size() == Index{1} << grid.width && 8 * size <= places.size() * grid.width &&
            std::all_of(at, at + places.size(), [&](Index t) { return t >= 0 && t < frame_len; }),
        "The frames do not hold those bytes.");
    Array<std::uint8_t> bytes({count, users, size});
    const Complex* from = frames.data();
    std::uint8_t* to = bytes.mutable_data();
    without_gil([&] {
        for (Index n = 0; n < count; ++n) {
            hard_bytes(from + n * frame_len * users, frame_len, users, at, grid, size,
                       to + n * users * size);
        }
    });
    return bytes;
}

Array<float> demap_symbols(const Array<Complex>& symbols, const Array<float>& variance,
                           const Array<Complex>& points) {
    require(points.ndim() == 3 && points.shape(1) == 2 && points.size() > 0,
            "The sides are (bits, 2, points).");
    require(variance.size() == symbols.size(), "Each symbol needs a variance.");
    const Sides sides{points.data(), points.shape(0), points.shape(2)};
    const Index count = symbols.size();
    Array<float> llrs(count * sides.bits);
    float* to = llrs.mutable_data();
    without_gil([&] { demap(symbols.data(), variance.data(), count, sides, to); });
    return llrs;
}

}  // namespace

void bind_coding(py::module_& module) {
    module.def("decode_ldpc", decode_blocks);
    module.def("demap", demap_symbols);
    module.def("hard_bytes", decide_frames);
    module.def("viterbi", decode_paths);
}

}  // namespace blindmimo::bindings
