#include "kernel/coding/hard.h"

namespace blindmimo {
namespace {

// The level that each real and imaginary part is nearest to. A NaN gets the lowest.
Vector<std::uint8_t> levels_of(const Complex* symbols, Index count, const SquareGrid& grid) {
    const int side = 1 << (grid.width / 2);
    const auto* parts = reinterpret_cast<const float*>(symbols);
    Vector<std::uint8_t> levels(2 * count);
    std::uint8_t* to = levels.data();
    for (int border = 1 - side / 2; border < side / 2; ++border) {
        const float place = static_cast<float>(border) * grid.step;
        for (Index i = 0; i < 2 * count; ++i) to[i] += static_cast<std::uint8_t>(parts[i] >= place);
    }
    return levels;
}

}  // namespace

void hard_bytes(const Complex* symbols, Index frame_len, Index users, const Index* places,
                const SquareGrid& grid, Index size, std::uint8_t* bytes) {
    const Vector<std::uint8_t> levels = levels_of(symbols, frame_len * users, grid);
    const int width = grid.width;
    const std::uint8_t* labels = grid.labels;
    for (Index k = 0; k < users; ++k) {
        const std::uint8_t* own = levels.data() + 2 * k;
        const Index* place = places;
        unsigned bits = 0;
        int held = 0;
        for (Index i = 0; i < size; ++i) {
            for (; held < 8; held += width) {
                const std::uint8_t* both = own + 2 * users * *place++;
                bits = bits << width | labels[both[1] << (width / 2) | both[0]];
            }
            held -= 8;
            *bytes++ = static_cast<std::uint8_t>(bits >> held);
        }
    }
}

}  // namespace blindmimo
