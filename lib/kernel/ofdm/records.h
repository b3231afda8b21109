// The twin of tracking/ofdm/records.py. The pointers are into numpy's arrays, whose shapes it
// gives.
#pragma once

#include <cstdint>

#include "constants/band.h"
#include "kernel/matrix.h"
#include "kernel/tracking/lines.h"

namespace blindmimo::ofdm {

constexpr Index kPart = constants::band::kPart;
constexpr Index kCell = 2 * kPart;  // floats: a part's real values, then its imaginary ones

struct Band {
    Index fft;
    Index prefix;
    Index symbols;
    Indices numbers;
    Indices edges;          // of the pieces
    Index size;             // D
    Vector<double> places;  // of the symbols of a few slots, as `Ofdm` has them
    Vector<double> phases;

    [[nodiscard]] Index subcarriers() const { return static_cast<Index>(numbers.size()); }
    [[nodiscard]] Index parts() const { return (subcarriers() + kPart - 1) / kPart; }
    [[nodiscard]] Index pieces() const { return static_cast<Index>(edges.size()) - 1; }
    [[nodiscard]] Index width(Index piece) const { return edges[piece + 1] - edges[piece]; }
    [[nodiscard]] Index first_part(Index piece) const { return (edges[piece] + kPart - 1) / kPart; }
    // The floats of one part's antennas, and of a grid.
    static Index row_size(Index antennas) { return (antennas | 1) * kCell; }
    [[nodiscard]] Index grid_size(Index antennas) const {
        return symbols * parts() * row_size(antennas);
    }
};

struct Variances {
    float value;
    float both;
    float rate;
};

struct Users {
    Index count;
    Index antennas;
    Index pieces;
    Index size;
    const std::int64_t* rows;
    const Complex* shapes;
    Complex* channel;
    Variances* covariance;
    float* power;
    const std::int32_t* order;
    tracking::Line* carrier;
    float* wander;
    float* motion;
    float* excess;

    [[nodiscard]] Index order_of(Index user, Index piece) const {
        return order[user * pieces + piece];
    }
    // The place of a piece's first shape among all (K, P, D).
    [[nodiscard]] Index first(Index user, Index piece) const {
        return (user * pieces + piece) * size;
    }
    [[nodiscard]] Index places() const { return count * pieces * size; }
    // Calls body(place, piece) for each of a user's shapes that is in use.
    template <class Body>
    void each_shape(Index user, const Body& body) const {
        for (Index piece = 0; piece < pieces; ++piece) {
            for (Index d = 0; d < order_of(user, piece); ++d) body(first(user, piece) + d, piece);
        }
    }
};

struct Noise {
    float* power;
    Index rank;
    const Complex* directions;
    const float* gains;
};

// Both are null if nothing is given.
struct Given {
    const Complex* mean;
    const float* variance;
};

// Of one slot.
struct Outputs {
    Complex* symbols;
    float* variance;
    float* error;
    float* misfit;
    float* level;
    float* seam;
    float* turning;
    Complex* channel;
    float* rise;
    float* noise;
};

}  // namespace blindmimo::ofdm
