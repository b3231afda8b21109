#include "paths.h"

#include <gnuradio/block_detail.h>

#include <algorithm>
#include <string_view>
#include <typeinfo>

#include "buffers.h"

namespace gr::blindmimo {
namespace {

bool is_python(block& stock) {
    return std::string_view(typeid(stock).name()).find("block_gateway") != std::string_view::npos;
}

// Whether its items mean the same at both ends, so that its ratio is one of sample rates.
bool keeps_form(block& stock) {
    return stock.detail()->ninputs() == stock.detail()->noutputs() &&
           stock.input_signature()->sizeof_stream_item(0) ==
               stock.output_signature()->sizeof_stream_item(0);
}

RateChange through(block& stock, RateChange before) {
    const auto policy = stock.tag_propagation_policy();
    const bool passes_tags = policy == block::TPP_ALL_TO_ALL || policy == block::TPP_ONE_TO_ONE;
    if (!passes_tags || is_python(stock)) {
        before.certain = 1;
    }
    const double ratio = stock.relative_rate();
    const bool hides = !passes_tags && !stock.fixed_rate() && ratio == 1;
    const double rounding = ratio == 1 && !hides ? 0 : 1;
    return {before.certain * (passes_tags && keeps_form(stock) ? ratio : 1), before.whole * ratio,
            before.jitter * ratio + rounding, before.hidden || hides};
}

// The tags may have come by either way.
RateChange joined(const RateChange& one, const RateChange& other) {
    return {one.certain == other.certain ? one.certain : 1,
            one.whole != 1 ? one.whole : other.whole, std::max(one.jitter, other.jitter),
            one.hidden || other.hidden};
}

}  // namespace

std::uint64_t Grid::frame_from(std::uint64_t item) const {
    return input == 0 || !counted || item <= offset ? 0 : (item - offset + input - 1) / input;
}

double Paths::backlog(block& reader, int input) {
    const Stream& own = at(reader, input);
    const auto is_own = [&](const block* source) { return own.sources.count(source) > 0; };
    double most = 0;
    for (int port = 0; port < reader.detail()->ninputs(); ++port) {
        const Stream& other = at(reader, port);
        if (other.lag > std::max(own.lag, most) &&
            std::any_of(other.sources.begin(), other.sources.end(), is_own)) {
            most = other.lag;
        }
    }
    return most;
}

const Paths::Stream& Paths::at(block& reader, int input) {
    const auto [writer, port] = writer_of(reader.detail()->input(input));
    const std::pair<const block*, int> key{writer.get(), port};
    if (const auto known = streams_.find(key); known != streams_.end()) {
        return known->second;
    }
    return streams_[key] = follow(writer, port);
}

Paths::Stream Paths::follow(const block_sptr& writer, int port) {
    const int inputs = writer->detail()->ninputs();
    if (inputs == 0) {
        return {{}, 0, {writer.get()}};
    }
    Stream stream = at(*writer, 0);
    for (int input = 1; input < inputs; ++input) {
        const Stream& other = at(*writer, input);
        stream.change = joined(stream.change, other.change);
        stream.lag = std::max(stream.lag, other.lag);
        stream.sources.insert(other.sources.begin(), other.sources.end());
    }
    if (const auto own = grids_.find(writer); own != grids_.end()) {
        const Grid& grid = own->second;
        const double held = stream.lag + static_cast<double>(grid.input + grid.delay);
        const double frames = grid.input == 0 ? 0 : held / static_cast<double>(grid.input);
        stream.lag = frames * static_cast<double>(grid.outputs.at(port));
        stream.change = {};
        return stream;
    }
    if (stream.lag > 0) {
        stream.lag = (stream.lag + writer->history()) * writer->relative_rate();
        stream.lag += writer->output_multiple();
    }
    stream.change = through(*writer, stream.change);
    return stream;
}

}  // namespace gr::blindmimo
