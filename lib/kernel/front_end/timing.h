// The matched filter and each user's symbol timing, in the frequency domain. The twin of
// timing.py, which explains the method. Spectra have a signal in each row, and bins
// −reach to reach in the columns.
#pragma once

#include "kernel/fourier.h"
#include "kernel/front_end/directions.h"

namespace blindmimo {

// The sizes that Python's `MatchedFilter` has chosen.
struct PulseSizes {
    Index symbols;
    Index sps;
    float rolloff;
    Index guard;
    Index size;
    Index reach;
    Index edge;
    Index edge_size;
    Index margin;
};

class MatchedFilter {
public:
    explicit MatchedFilter(const PulseSizes& sizes);

    [[nodiscard]] const PulseSizes& sizes() const { return sizes_; }
    [[nodiscard]] Index bins() const { return 2 * sizes_.reach + 1; }

    // The spectra of (M, size · sps) samples that are `lag` samples early.
    [[nodiscard]] Matrix spectra(const View& window, float lag) const;
    // One sample a symbol, with all users at time 0.
    [[nodiscard]] Matrix plain(const Matrix& spectra) const;
    // The frame that would have come had no user been early or late.
    [[nodiscard]] Matrix aligned(const Matrix& spectra, const View& plain,
                                 const Directions& found) const;

    // The delay of each stream in symbols, within ±½.
    [[nodiscard]] Reals delays(const Matrix& spectra) const;
    // All streams, as sampled for the delay and offset of stream `own`, and for the clock's error.
    [[nodiscard]] Matrix streams(const Matrix& spectra, Index own, float delay, float cfo,
                                 float clock) const;

private:
    struct Edges {
        Matrix upper;
        Matrix lower;
    };

    [[nodiscard]] Complexes shifted(float cfo) const;
    [[nodiscard]] Complexes advance(float delay) const;
    [[nodiscard]] Matrix sample(const Matrix& spectra) const;
    [[nodiscard]] Edges edges(const Matrix& spectra) const;

    PulseSizes sizes_;
    Reals frequency_;
    Complexes response_;
    Fourier of_window_;
    Fourier to_symbols_;
    Fourier of_edge_;
};

}  // namespace blindmimo
