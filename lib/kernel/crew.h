// Runs one function on several threads at once.
#pragma once

#include <atomic>
#include <cstddef>
#include <functional>
#include <memory>
#include <vector>

namespace blindmimo {

class Crew;
using Task = std::function<void(std::ptrdiff_t)>;

// Calls `task` once for each index below `count`, on up to `threads` threads. The helpers begin at
// once. The caller is the last thread: it may do other work first, and joins in when it waits.
class Job {
public:
    Job(std::ptrdiff_t count, int threads, Task task);
    Job(const Job&) = delete;
    Job& operator=(const Job&) = delete;
    ~Job();  // abandons the indices that have not begun

    // Returns once the indices below `stop` are done. An exception in any of them is thrown here.
    void wait_for(std::ptrdiff_t stop);

private:
    bool take_one();

    std::ptrdiff_t count_;
    Task task_;
    std::vector<std::atomic<bool>> done_;
    std::atomic<std::ptrdiff_t> next_{0};
    std::ptrdiff_t awaited_ = 0;  // all below it are done
    std::shared_ptr<Crew> crew_;
};

inline void for_each_index(std::ptrdiff_t count, int threads, const Task& task) {
    Job(count, threads, std::cref(task)).wait_for(count);
}

}  // namespace blindmimo
