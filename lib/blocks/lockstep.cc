#include "lockstep.h"

#include <gnuradio/logger.h>

#include <algorithm>
#include <cmath>
#include <utility>

namespace gr::blindmimo {
namespace {

// Streams further apart than this never meet, and sums of such leads do not overflow.
constexpr double longest_lead = 0x1p53;

// Time stamps further apart than this many seconds are from unrelated clocks. To wait until they
// meet would halt a live flowgraph, perhaps for years.
constexpr double longest_wait = 60;

// Leads below this many samples are none. With exactly a half, two streams could each be ahead
// of the other in turn, and skip for ever.
constexpr double least_lead = 0.501;

// Rates that differ by a smaller share differ by rounding.
constexpr double rate_tolerance = 1e-9;

std::int64_t whole_lead(double samples) {
    const double lead = std::clamp(samples, -longest_lead, longest_lead);
    return std::abs(lead) < least_lead ? 0 : std::llround(lead);
}

bool any_positive(const std::vector<std::int64_t>& values) {
    return std::any_of(values.begin(), values.end(), [](auto value) { return value > 0; });
}

void add_once(Lockstep::Tags& tags, const tag_t& tag, std::int64_t position) {
    const auto same = [&](const tag_t& other) {
        return pmt::eqv(tag.key, other.key) && pmt::equal(tag.value, other.value);
    };
    if (std::none_of(tags.begin(), tags.end(), same)) {
        tags.emplace_back(tag).offset = position;
    }
}

void put(Lockstep::Tags& tags, const pmt::pmt_t& key, const pmt::pmt_t& value,
         std::int64_t position) {
    tag_t tag;
    tag.key = key;
    tag.value = value;
    add_once(tags, tag, position);
}

}  // namespace

Lockstep::Lockstep(std::size_t streams, std::int64_t origin, double rate, Reader read, Warner warn)
    : lanes_(streams, Lane(origin, rate)), read_(std::move(read)), warn_(std::move(warn)) {}

std::int64_t Lockstep::pair(const std::vector<std::int64_t>& arrived, TagMap& tags) {
    if (parted_) {
        return position_;
    }
    auto end = arrived[0] - lanes_[0].skipped;
    for (std::size_t stream = 1; stream < lanes_.size(); ++stream) {
        end = std::min(end, arrived[stream] - lanes_[stream].skipped);
    }
    std::map<std::int64_t, std::map<std::size_t, Tags>> found;
    for (std::size_t stream = 0; stream < lanes_.size() && position_ < end; ++stream) {
        for (const tag_t& tag : read_(stream, item(stream, position_), item(stream, end))) {
            const auto where = static_cast<std::int64_t>(tag.offset) - lanes_[stream].skipped;
            found[where][stream].push_back(tag);
        }
    }
    for (auto& [where, streams] : found) {
        position_ = where;
        for (auto& [stream, own] : streams) {
            observe(stream, std::move(own));
        }
        warn_of_doubts();
        if (const auto behind = lags(); any_positive(behind)) {
            const auto [first, last] = std::minmax_element(behind.begin(), behind.end());
            warn_(fmt::format(
                "By their tags, stream {} is {} samples ahead of stream {} at snapshot {}. Samples "
                "are skipped until all are in step. If the tags are wrong, remove them with a "
                "Tag Gate.",
                first - behind.begin(), *last, last - behind.begin(), where));
            parted_ = true;
            return position_;
        }
        settle(tags[where]);
    }
    position_ = std::max(position_, end);
    return position_;
}

bool Lockstep::rejoin(const std::vector<std::int64_t>& arrived, TagMap& tags) {
    for (;;) {
        for (std::size_t stream = 0; stream < lanes_.size(); ++stream) {
            const auto at = item(stream, position_);
            if (at >= arrived[stream]) {
                return false;
            }
            if (at >= lanes_[stream].seen) {
                observe(stream, read_(stream, at, at + 1));
            }
        }
        const auto behind = lags();
        if (!any_positive(behind)) {
            break;
        }
        for (std::size_t stream = 0; stream < lanes_.size(); ++stream) {
            skip(stream, std::min(behind[stream], arrived[stream] - item(stream, position_)));
        }
    }
    warn_of_doubts();

    const auto stream = reference();
    const auto missing = lanes_[stream].missing;
    const auto time = lanes_[stream].clock.time_at(item(stream, position_));
    Tags own;
    settle(own);
    Tags& snapshot = tags[position_];
    for (const tag_t& tag : own) {
        tuning_.erase(tag.key);
        if (!pmt::eq(tag.key, keys().time) && !pmt::eq(tag.key, keys().gap)) {
            snapshot.push_back(tag);
        }
    }
    for (const auto& [key, tag] : std::exchange(tuning_, {})) {
        add_once(snapshot, tag, position_);
    }
    if (time) {
        put(snapshot, keys().time, time->as_tag(), position_);
    }
    if (missing != 0 && position_ > 0) {
        put(snapshot, keys().gap, pmt::from_long(missing), position_);
    }
    parted_ = false;
    ++position_;
    return true;
}

// Takes the tags of the stream's item at position_.
void Lockstep::observe(std::size_t stream, Tags tags) {
    Lane& lane = lanes_[stream];
    const bool had_rate = lane.clock.rate() > 0;
    const auto lost = lane.clock.observe(tags);
    if (!had_rate && lane.clock.rate() > 0) {
        for (Lane& other : lanes_) {
            other.clock.assume_rate(lane.clock.rate());
        }
    }
    const bool unknown = lost == unknown_loss || lane.missing == unknown_loss;
    lane.missing = unknown ? unknown_loss : lane.missing + lost;
    if (lost > 0 && has(tags, keys().gap)) {
        lane.counted += lost;
    }
    lane.seen = item(stream, position_) + 1;
    lane.held = std::move(tags);
}

// Stops at the next tag, which may tell of another gap.
void Lockstep::skip(std::size_t stream, std::int64_t most) {
    if (most == 0) {
        return;
    }
    Lane& lane = lanes_[stream];
    const auto at = item(stream, position_);
    auto count = most;
    for (const tag_t& tag : read_(stream, at + 1, at + most)) {
        count = std::min(count, static_cast<std::int64_t>(tag.offset) - at);
    }
    for (const tag_t& tag : std::exchange(lane.held, {})) {
        if (is_tuning(tag)) {
            tuning_.insert_or_assign(tag.key, tag);
        }
    }
    lane.skipped += count;
    lane.counted += count;
    lane.missing += lane.missing == unknown_loss ? 0 : count;
}

// The stream against which the others are measured: the first whose time is known.
std::size_t Lockstep::reference() const {
    for (std::size_t stream = 0; stream < lanes_.size(); ++stream) {
        if (lanes_[stream].clock.time_at(item(stream, position_))) {
            return stream;
        }
    }
    return 0;
}

// By how many samples each stream's item at position_ comes before the latest one.
std::vector<std::int64_t> Lockstep::lags() const {
    const auto first = reference();
    const auto origin = lanes_[first].clock.time_at(item(first, position_));
    const double rate = lanes_[first].clock.rate();
    std::vector<std::int64_t> leads;
    for (std::size_t stream = 0; stream < lanes_.size(); ++stream) {
        const Lane& lane = lanes_[stream];
        const auto time = lane.clock.time_at(item(stream, position_));
        if (origin && time && rate > 0 && std::abs(time->since(*origin)) <= longest_wait) {
            leads.push_back(whole_lead(time->since(*origin) * rate));
        } else {
            leads.push_back(lane.counted - lanes_[first].counted);
        }
    }
    const auto latest = *std::max_element(leads.begin(), leads.end());
    for (auto& lead : leads) {
        lead = latest - lead;
    }
    return leads;
}

// Says, once, that the streams differ by an amount that their tags do not tell.
void Lockstep::warn_of_doubts() {
    const auto first = reference();
    const auto origin = lanes_[first].clock.time_at(item(first, position_));
    for (std::size_t stream = 0; stream < lanes_.size() && !doubted_; ++stream) {
        const Lane& lane = lanes_[stream];
        const auto time = lane.clock.time_at(item(stream, position_));
        const bool timed = origin && time;
        const double rate = lane.clock.rate();
        const char* remedy = nullptr;
        if (std::abs(rate - lanes_[first].clock.rate()) > rate_tolerance * rate) {
            remedy = "their rx_rate tags differ. Sample all antennas on one clock.";
        } else if (timed && rate == 0 && time->since(*origin) != 0) {
            remedy = "their rx_time tags differ, and the sample rate is unknown. Set sample_rate.";
        } else if (timed && std::abs(time->since(*origin)) > longest_wait) {
            remedy = "their rx_time tags are over a minute apart. Set the radios' clocks together.";
        } else if (!timed &&
                   (lane.missing == unknown_loss) != (lanes_[first].missing == unknown_loss)) {
            remedy = "one of them lost an unknown number of samples. Tag each with rx_time.";
        }
        if (remedy != nullptr) {
            doubted_ = true;
            warn_(fmt::format("Streams {} and {} may be out of step from snapshot {} on: {}", first,
                              stream, position_, remedy));
        }
    }
}

// Takes the streams to be in step at position_, and collects their tags there.
void Lockstep::settle(Tags& snapshot) {
    for (Lane& lane : lanes_) {
        for (const tag_t& tag : std::exchange(lane.held, {})) {
            add_once(snapshot, tag, position_);
        }
        lane.counted = lane.missing = 0;
    }
}

}  // namespace gr::blindmimo
