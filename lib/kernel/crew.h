// Runs one function on several threads at once.
#pragma once

#include <cstddef>
#include <functional>

namespace blindmimo {

// Calls `task` once for each index below `count`, on up to `threads` threads, this one among them.
// An exception in any of them is thrown here.
void for_each_index(std::ptrdiff_t count, int threads,
                    const std::function<void(std::ptrdiff_t)>& task);

}  // namespace blindmimo
