// A run of the loop on a helper thread, whose blocks the caller takes as it needs them.
#pragma once

#include <atomic>
#include <condition_variable>
#include <mutex>
#include <vector>

#include "kernel/crew.h"
#include "kernel/tracking/blocks.h"

namespace blindmimo::tracking {

class Lookahead {
public:
    // It begins at once. The run must go forwards, and all that it points to must outlive this.
    Lookahead(const Loop& loop, Run run);
    Lookahead(const Lookahead&) = delete;
    Lookahead& operator=(const Lookahead&) = delete;
    ~Lookahead() { abandoned_ = true; }

    // The end of the blocks from number `first` on that a run with those limits would have.
    Index wait(Index first, double available, double due);
    // Whether it will have no more than so many blocks.
    [[nodiscard]] bool ends_with(Index count) const { return over_ && done_ == count; }

private:
    void work();
    bool has(Index number);

    const Loop& loop_;
    Run run_;
    std::vector<double> reaches_;  // the time that each block has needed samples up to
    std::atomic<Index> done_{0};
    std::atomic<bool> begun_{false};
    std::atomic<bool> over_{false};
    std::atomic<bool> abandoned_{false};
    std::mutex mutex_;
    std::condition_variable progress_;
    Job job_;  // the last, so that it ends before the others do
};

}  // namespace blindmimo::tracking
