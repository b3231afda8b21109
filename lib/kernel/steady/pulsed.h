// The pass over one carrier's frames. The twin of steady/pulsed.py.
#pragma once

#include <map>
#include <memory>
#include <mutex>

#include "kernel/steady/interface.h"
#include "kernel/steady/settling.h"
#include "kernel/steady/smoother.h"

namespace blindmimo::steady {

// What Python's `PulsedPass` has chosen.
struct PulsedSizes {
    Index frame_len;
    Index sps;
    Index guard;
    Index edge;
    Index probes;
    bool has_dc;
};

class PulsedPass {
public:
    // `shape` is the pulse from −guard to guard symbols, in kPulseSteps a symbol.
    PulsedPass(const PulsedSizes& sizes, const Constellation& points, Reals shape);

    [[nodiscard]] Index frame_len() const { return sizes_.frame_len; }
    [[nodiscard]] Index probes() const { return sizes_.probes; }
    [[nodiscard]] bool has_room_for(Index header_len) const { return header_len < frame_len(); }
    [[nodiscard]] static Index subcarriers() { return 1; }

    // Leaves `found` as it is if the stretch lacks the frame, or float32 cannot work with it.
    void measure(const Stretch& stretch, const double* starts, bool fits, const Prediction& known,
                 const Measured& found) const;

private:
    struct Window;
    struct Filtered;
    struct Fitted;

    [[nodiscard]] Window window_of(const double* starts, const Prediction& known) const;
    [[nodiscard]] float pulse(float snapshots) const;
    [[nodiscard]] Filtered filtered(const Matrix& signals, const Window& window) const;
    [[nodiscard]] Matrix waves(const Settled& fit, const Window& window, Index phase) const;
    [[nodiscard]] Fitted fitted(const View& snapshots, const Settled& fit, const Window& window,
                                const Complexes& dc) const;
    void store(const Window& window, const Settled& fit, const Reals& slopes,
               const Measured& found) const;
    void store(const View& inner, const Fitted& all, const Complexes& dc,
               const Measured& found) const;
    [[nodiscard]] std::shared_ptr<const Smoother> smoother(Index length) const;

    PulsedSizes sizes_;
    Constellation points_;
    Reals shape_;
    mutable std::mutex mutex_;
    mutable std::map<Index, std::shared_ptr<const Smoother>> smoothers_;  // by the window's length
};

}  // namespace blindmimo::steady
