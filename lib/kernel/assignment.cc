#include "kernel/assignment.h"

#include <algorithm>
#include <cmath>
#include <limits>

namespace blindmimo {
namespace {

constexpr Index kNone = -1;
constexpr double kLargeCost = 1e30;

// Rows join one at a time, each along the cheapest chain of displacements (Dijkstra's search).
// The prices keep every reduced cost from being negative.
class Matching {
public:
    Matching(const Vector<double>& cost, Index rows, Index cols)
        : cost_(cost),
          cols_(cols),
          row_price_(rows),
          col_price_(cols),
          column_of_(rows, kNone),
          row_of_(cols, kNone) {}

    void add(Index newcomer) {
        distance_.assign(cols_, std::numeric_limits<double>::infinity());
        reached_from_.assign(cols_, newcomer);
        settled_.assign(cols_, 0);
        Index col = relax(newcomer, 0);
        while (row_of_[col] != kNone) col = relax(row_of_[col], distance_[col]);

        const double length = distance_[col];
        row_price_[newcomer] += length;
        for (Index j = 0; j < cols_; ++j) {
            if (settled_[j] == 0 || row_of_[j] == kNone) continue;
            row_price_[row_of_[j]] += length - distance_[j];
            col_price_[j] -= length - distance_[j];
        }
        while (col != kNone) {
            row_of_[col] = reached_from_[col];
            col = std::exchange(column_of_[reached_from_[col]], col);
        }
    }

    Indices take() { return std::move(column_of_); }

private:
    // Extends the search through `row`, and settles the nearest open column.
    Index relax(Index row, double so_far) {
        Index nearest = kNone;
        for (Index j = 0; j < cols_; ++j) {
            if (settled_[j] != 0) continue;
            const double given = cost_[row * cols_ + j];
            const double cost = std::isfinite(given) ? given : kLargeCost;
            const double distance = so_far + cost - row_price_[row] - col_price_[j];
            if (distance < distance_[j]) {
                distance_[j] = distance;
                reached_from_[j] = row;
            }
            if (nearest == kNone || distance_[j] < distance_[nearest]) nearest = j;
        }
        settled_[nearest] = 1;
        return nearest;
    }

    const Vector<double>& cost_;
    Index cols_;
    Vector<double> row_price_;
    Vector<double> col_price_;
    Indices column_of_;
    Indices row_of_;
    Vector<double> distance_;
    Indices reached_from_;
    Vector<char> settled_;
};

}  // namespace

Indices linear_assignment(const Vector<double>& cost, Index rows, Index cols) {
    Matching matching(cost, rows, cols);
    for (Index row = 0; row < rows; ++row) matching.add(row);
    return matching.take();
}

}  // namespace blindmimo
