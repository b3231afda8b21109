// The twin of tracking/basis.py and tracking/observation.py.
#pragma once

#include <cstdint>
#include <vector>

#include "kernel/simd/primitives.h"

namespace blindmimo::tracking {

struct DelayBasis {
    Index rate;
    Index reach;
    Index shapes;
    Reals table;   // (shapes, times)
    Reals slopes;  // (shapes, shapes)
    Reals delays;
    Reals leaks;

    [[nodiscard]] Index taps() const { return 2 * reach * rate; }
    // The `taps` values of a shape that is so many symbols late.
    void at(double late, Index shape, float* values) const;
};

struct Block {
    Index first;
    Index stop;
    const DelayBasis* basis;

    [[nodiscard]] Index length() const { return stop - first; }
    [[nodiscard]] double middle() const { return static_cast<double>(first + stop - 1) / 2; }
    [[nodiscard]] Index columns() const { return length() + 2 * basis->reach; }
    [[nodiscard]] Index rows() const { return (length() + 4 * basis->reach) * basis->rate; }
    [[nodiscard]] Index core_first() const { return 2 * basis->reach * basis->rate; }
    [[nodiscard]] Index core_rows() const { return length() * basis->rate; }
    [[nodiscard]] View core(const Matrix& rows) const {
        return rows.view().some_rows(core_first(), core_rows());
    }
    [[nodiscard]] Times column_times() const { return {-static_cast<float>(columns() - 1) / 2, 1}; }
    [[nodiscard]] Times row_times() const {
        return {column_times().first - static_cast<float>(basis->reach),
                1 / static_cast<float>(basis->rate)};
    }
};

struct Source {
    View snapshots;  // contiguous
    std::int64_t origin;
    Index sps;
    std::vector<Reals> taps;
    Index lead;
};

struct Observation {
    Block block;
    Matrix samples;
    float level;
    bool spoilt;
    double rescale;
};

// `dc` is one row, and `level` is that of the block before.
Observation observe(const Source& source, const Block& block, double gain, const Matrix& dc,
                    float level, bool may_rescale);

// Σ |entry|².
double total_energy(const Matrix& matrix);

}  // namespace blindmimo::tracking
