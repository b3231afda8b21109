// The twin of coding/layered.py, which gives the method.
#pragma once

#include <cstdint>

#include "kernel/matrix.h"

namespace blindmimo {

// As `Graph` in coding/ldpc.py.
struct LdpcGraph {
    Index lifting;
    Index column_count;
    Vector<std::int32_t> starts;
    Vector<std::int32_t> columns;
    Vector<std::int32_t> shifts;
    Index data_bits;
    Index zeros;
    Vector<std::int32_t> sent;
};

// Decodes one block's LLRs into its data bits and new LLRs. Returns the iterations until all
// checks held, or 0.
int decode_ldpc(const LdpcGraph& graph, const float* llrs, std::uint8_t* bits, float* posterior);

}  // namespace blindmimo
