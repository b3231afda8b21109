// Runs one function on several threads at once.
#pragma once

#include <functional>

namespace blindmimo {

// Calls `work` on this thread and on up to `helpers` more, and returns when those calls are done.
// A helper that comes too late is not waited for, so each call must go on until no work is left.
// An exception in any of them is thrown here.
void run_with_helpers(const std::function<void()>& work, int helpers);

}  // namespace blindmimo
