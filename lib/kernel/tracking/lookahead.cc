#include "kernel/tracking/lookahead.h"

#include <chrono>

namespace blindmimo::tracking {
namespace {

// If no helper has begun by then, there is none, and the caller does the work.
constexpr std::chrono::milliseconds kPatience{20};

}  // namespace

// A job of one index would get no helper.
Lookahead::Lookahead(const Loop& loop, Run run)
    : loop_(loop),
      run_(std::move(run)),
      reaches_(run_.most),
      job_(2, 2, [this](Index /*index*/) { work(); }) {}

void Lookahead::work() {
    if (begun_.exchange(true)) return;
    const auto tell = [this](auto& what, auto value) {
        const std::lock_guard<std::mutex> lock(mutex_);
        what = value;
        progress_.notify_one();
    };
    try {
        loop_.run(run_, [&](Index count, Index reach) {
            reaches_[count - 1] = static_cast<double>(reach);
            tell(done_, count);
            return !abandoned_;
        });
    } catch (...) {
        tell(over_, true);
        throw;
    }
    tell(over_, true);
}

bool Lookahead::has(Index number) {
    std::unique_lock<std::mutex> lock(mutex_);
    while (!progress_.wait_for(lock, kPatience, [&] { return done_ > number || over_; })) {
        if (!begun_) break;
    }
    lock.unlock();
    if (done_ <= number) job_.wait_for(2);
    return done_ > number;
}

Index Lookahead::wait(Index first, double available, double due) {
    const Records records{run_.source.snapshots.cols, loop_.basis().shapes};
    Index count = first;
    while (has(count) && reaches_[count] <= available) {
        if (record(run_.log, records.array_bytes(), count++)->stop >= due) break;
    }
    return count;
}

}  // namespace blindmimo::tracking
