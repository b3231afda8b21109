#include "kernel/stopwatch.h"

#include <chrono>
#include <utility>

namespace blindmimo {
namespace {

using Clock = std::chrono::steady_clock;

struct Stopwatch {
    Clock::time_point last;
    std::array<double, kStageNames.size()> seconds{};
};

Stopwatch& stopwatch() {
    thread_local Stopwatch watch;
    return watch;
}

}  // namespace

void start_stopwatch() { stopwatch().last = Clock::now(); }

void lap(Stage stage) {
    Stopwatch& watch = stopwatch();
    const Clock::time_point now = Clock::now();
    const std::chrono::duration<double> taken = now - std::exchange(watch.last, now);
    watch.seconds[static_cast<std::size_t>(stage)] += taken.count();
}

std::array<double, kStageNames.size()> take_stage_seconds() {
    return std::exchange(stopwatch().seconds, {});
}

}  // namespace blindmimo
