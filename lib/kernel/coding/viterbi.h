// The twin of `viterbi` in coding/convolutional.py.
#pragma once

#include <cstdint>

#include "kernel/matrix.h"

namespace blindmimo {

// The likeliest `steps` input bits, from two LLRs for each.
void viterbi(const float* llrs, Index steps, std::uint8_t* bits);

}  // namespace blindmimo
