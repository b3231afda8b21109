#include "kernel/ofdm/batch.h"

#include <algorithm>
#include <thread>
#include <utility>

namespace blindmimo::ofdm {
namespace {

constexpr Index kMostShared = 8;

}  // namespace

SlotBatch::SlotBatch(const Slot& slot, Vector<Outputs> outputs, Demodulate demodulate, int threads)
    : slot_(slot),
      outputs_(std::move(outputs)),
      demodulate_(std::move(demodulate)),
      size_(slot_.band.grid_size(slot_.users.antennas)),
      shared_(threads > 1 ? std::min(static_cast<Index>(outputs_.size()), kMostShared) : 0),
      grids_((shared_ + 1) * size_ * sizeof(float)),
      progress_(shared_ + 1),
      job_(shared_ + 1, threads, [this](Index place) { place == 0 ? follow() : share(place); }) {}

float* SlotBatch::grid(Index place) const {
    return static_cast<float*>(grids_.data()) + place * size_;
}

void SlotBatch::follow() {
    const auto count = static_cast<Index>(outputs_.size());
    for (Index n = 0; n < count; ++n) {
        const Index place = count - n;
        Progress seen = Progress::kWaiting;
        if (place > shared_ || progress_[place].compare_exchange_strong(seen, Progress::kTaken)) {
            demodulate_(n, grid(0));
            slot_.grid = grid(0);
        } else {
            while (progress_[place] != Progress::kDone) std::this_thread::yield();
            slot_.grid = grid(place);
        }
        slot_.out = outputs_[n];
        run(slot_);
    }
}

void SlotBatch::share(Index place) {
    Progress seen = Progress::kWaiting;
    if (!progress_[place].compare_exchange_strong(seen, Progress::kTaken)) return;
    try {
        demodulate_(static_cast<Index>(outputs_.size()) - place, grid(place));
    } catch (...) {
        progress_[place] = Progress::kDone;  // or the loop would wait for ever
        throw;
    }
    progress_[place] = Progress::kDone;
}

}  // namespace blindmimo::ofdm
