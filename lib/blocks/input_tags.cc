#include "input_tags.h"

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::blindmimo {
namespace {

// A radio gives the nearest rate that its clock divides into, and its tag is then the truer figure.
constexpr double nominal_tolerance = 0.01;

// Resamplers hold their ratio in single precision.
constexpr double ratio_tolerance = 1e-6;

double mismatch(double one, double other) { return std::abs(one / other - 1); }

}  // namespace

void InputTags::begin(const std::vector<RateChange>& changes) {
    inputs_.clear();
    for (const auto& change : changes) {
        inputs_.push_back({change, StreamClock(sample_rate), std::nullopt, 0, {}});
    }
}

InputTags::Tags InputTags::in_range(unsigned port, std::uint64_t from, std::uint64_t to) {
    Input& input = inputs_.at(port);
    const auto read = block_.nitems_read(port);
    input.tags.erase(input.tags.begin(), input.tags.lower_bound(read));
    if (const auto first = std::max(input.fetched, read); first < to) {
        Tags fresh;
        fetch_(fresh, port, first, to);
        input.fetched = to;
        for (const tag_t& tag : fresh) {
            input.tags[tag.offset].push_back(tag);
        }
        for (auto it = input.tags.lower_bound(first); it != input.tags.end(); ++it) {
            rescale(input, it->second);
            steady(input, it->second);
        }
    }
    Tags found;
    for (auto it = input.tags.lower_bound(from); it != input.tags.end() && it->first < to; ++it) {
        found.insert(found.end(), it->second.begin(), it->second.end());
    }
    return found;
}

void InputTags::rescale(Input& input, Tags& together) {
    if (const auto rate = number(value_of(together, keys().rate)); rate > 0 && !input.scale) {
        input.scale = scale_of(*rate, input.change);
        // An interpolator that hides its ratio also widens the rounding before it.
        input.change.jitter *= std::max(*input.scale / input.change.whole, 1.0);
    }
    const double scale = input.scale.value_or(input.change.certain);
    for (tag_t& tag : together) {
        const double scaled = scale == 1 ? 0 : number(tag.value).value_or(0) * scale;
        if (scaled > 0 && pmt::eq(tag.key, keys().rate)) {
            tag.value = pmt::from_double(scaled);
        } else if (scaled > 0 && pmt::eq(tag.key, keys().gap)) {
            tag.value = pmt::from_long(as_loss(std::max(scaled, 1.0)));
        }
    }
}

// Or a retune behind a decimator would look like the loss of a sample.
void InputTags::steady(Input& input, Tags& together) {
    const auto offset = together.front().offset;
    const auto expected = input.clock.time_at(offset);
    StreamClock clock = input.clock;
    const bool jumps = clock.observe(together) != 0 && !has(together, keys().gap);
    const auto seen = clock.time_at(offset);
    const bool resampled = mismatch(input.scale.value_or(input.change.whole), 1) > ratio_tolerance;
    if (resampled && jumps && seen && expected &&
        std::abs(seen->since(*expected)) * input.clock.rate() <= input.change.jitter) {
        for (tag_t& tag : together) {
            tag.value = pmt::eq(tag.key, keys().time) ? expected->as_tag() : tag.value;
        }
    }
    input.clock.observe(together);
}

double InputTags::scale_of(double tagged, const RateChange& change) {
    if (sample_rate == 0) {
        if (change.hidden || mismatch(change.whole, change.certain) > ratio_tolerance) {
            warn_once(fmt::format(
                "The rx_rate tag says {:g}, but blocks upstream may have changed the rate without "
                "the tag. It is taken to be {:g} here. Set sample_rate.",
                tagged, tagged * change.certain));
        }
        return mismatch(change.certain, 1) > ratio_tolerance ? change.certain : 1;
    }
    const double given = sample_rate / tagged;
    const auto nearer = [&](double one, double other) {
        return mismatch(one, given) < mismatch(other, given);
    };
    const double scale = std::min({1.0, change.certain, change.whole}, nearer);
    if (mismatch(scale, given) <= nominal_tolerance) {
        return scale != 1 && mismatch(scale, given) <= ratio_tolerance ? given : scale;
    }
    if (!change.hidden) {
        warn_once(fmt::format(
            "sample_rate is {:g}, but the rx_rate tag makes it {:g} here. The setting is "
            "used. If the tag is right, set sample_rate to 0.",
            sample_rate, tagged * change.certain));
    }
    return given;
}

void InputTags::warn_once(const std::string& message) {
    if (!std::exchange(warned_, true)) {
        logger_->warn("{}", message);
    }
}

}  // namespace gr::blindmimo
