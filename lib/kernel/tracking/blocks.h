// The twin of tracking/blocks.py: the loop over a stretch of time, block by block.
#pragma once

#include <functional>
#include <optional>
#include <vector>

#include "kernel/tracking/step.h"

namespace blindmimo::tracking {

struct Grid {
    double start;
    double period;
};

struct Plan {
    Index start;
    double end;
    double available;
    double due;
    int stops;
    bool watch;
    std::optional<Grid> grid;

    [[nodiscard]] Index way() const { return end >= static_cast<double>(start) ? 1 : -1; }
};

struct Stream {
    const UserHead* latest;
    Span* span;
    Complex* outputs;  // two for each symbol
    Range held;
    UserHead* log;
    Given given;
    Index logged;
};

// Contiguous rows for the times in `held`.
struct Residual {
    Complex* samples;
    Range held;
};

// The arguments of a run. `log` and the streams' logs have room for `most` blocks.
struct Run {
    Source source;
    Plan plan;
    const ArrayHead* shared;
    std::vector<Stream> streams;
    ArrayHead* log;
    Index most;
    Residual left;
};

// Told after each block their number, and the time that it has needed. Gives whether to go on.
using Progress = std::function<bool(Index, Index)>;

class Loop {
public:
    Loop(DelayBasis basis, std::vector<Constellation> constellations);

    [[nodiscard]] const DelayBasis& basis() const { return basis_; }
    [[nodiscard]] Index constellations() const {
        return static_cast<Index>(constellations_.size());
    }

    // The (K, columns) outputs of a first pass.
    [[nodiscard]] Matrix outputs(const Source& source, Range times, const ArrayHead* shared,
                                 const Vector<const UserHead*>& states, float prior) const;

    Index run(Run& run, const Progress& progress = {}) const;

private:
    [[nodiscard]] const Constellation& points(const Stream& stream) const {
        return constellations_[static_cast<std::size_t>(stream.span->points)];
    }
    [[nodiscard]] Index length(const Plan& plan, Index now, const ArrayHead& shared,
                               const std::vector<Stream>& streams) const;
    void advance(const Source& source, const Plan& plan, Index now, Index length,
                 const ArrayHead* before, std::vector<Stream>& streams, ArrayHead* after,
                 const Residual& left) const;

    DelayBasis basis_;
    std::vector<Constellation> constellations_;
};

}  // namespace blindmimo::tracking
