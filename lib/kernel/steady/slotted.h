// The pass over OFDM slots. The twin of steady/slotted.py.
#pragma once

#include "kernel/fourier.h"
#include "kernel/steady/interface.h"
#include "kernel/steady/settling.h"

namespace blindmimo::steady {

// What Python's `SlottedPass` has chosen.
struct SlottedSizes {
    Index fft;
    Index prefix;
    Index symbols;
    Index probes;
    double window;
};

class SlottedPass {
public:
    // `numbers` are the subcarriers that carry data, counted from DC. `header_at` are the places of
    // the known symbols.
    SlottedPass(const SlottedSizes& sizes, const Constellation& points, Indices numbers,
                Indices header_at);

    [[nodiscard]] Index subcarriers() const { return static_cast<Index>(numbers_.size()); }
    [[nodiscard]] Index frame_len() const { return sizes_.symbols * subcarriers(); }
    [[nodiscard]] Index probes() const { return sizes_.probes; }
    [[nodiscard]] bool has_room_for(Index header_len) const {
        return header_len == static_cast<Index>(header_at_.size());
    }

    // Leaves `found` as it is if the stretch lacks the slot, or float32 cannot work with it.
    void measure(const Stretch& stretch, const double* starts, bool fits, const Prediction& known,
                 const Measured& found) const;

private:
    struct Grid;

    [[nodiscard]] Grid grid_of(const Stretch& stretch, const double* starts,
                               const Prediction& known) const;
    [[nodiscard]] View column(const Grid& grid, Index subcarrier) const;
    void smooth(Matrix& readings) const;
    void store_phases(const Matrix& phase, const Measured& found) const;
    void store_sums(const Grid& grid, const Settled& fit, const Prediction& known,
                    const Measured& found) const;

    SlottedSizes sizes_;
    Constellation points_;
    Indices numbers_;
    Indices header_at_;
    Reals across_;  // the numbers, less their mean
    Fourier transform_;
};

}  // namespace blindmimo::steady
