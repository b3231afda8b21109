// Slots one after another, from the snapshots through the loop.
#pragma once

#include <atomic>
#include <functional>
#include <vector>

#include "kernel/crew.h"
#include "kernel/ofdm/loop.h"

namespace blindmimo::ofdm {

// A helper begins at once, and demodulates each slot just before the loop needs it. A caller who
// waits for that demodulates the last slots meanwhile.
class SlotBatch {
public:
    using Demodulate = std::function<void(Index slot, float* grid)>;

    // `slot` has all but the grid and the outputs.
    SlotBatch(const Slot& slot, Vector<Outputs> outputs, Demodulate demodulate, int threads);

    void wait() { job_.wait_for(shared_ + 1); }

private:
    enum class Progress { kWaiting, kTaken, kDone };

    void follow();
    void share(Index place);
    [[nodiscard]] float* grid(Index place) const;

    Slot slot_;
    Vector<Outputs> outputs_;
    Demodulate demodulate_;
    Index size_;    // of a grid
    Index shared_;  // the last slots, which have the places 1 and on, backwards
    Block grids_;
    std::vector<std::atomic<Progress>> progress_;
    Job job_;
};

}  // namespace blindmimo::ofdm
