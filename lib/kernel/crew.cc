#include "kernel/crew.h"

#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <cstdint>
#include <exception>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>

namespace blindmimo {
namespace {

// Waking an idle core can take milliseconds on a virtual machine, which is as long as a batch. So
// a helper stays awake this long for the next batch of a stream, and only then ends.
constexpr std::chrono::milliseconds kLinger{3};

// Whether `ready` came true within kLinger. Other threads may have the core meanwhile.
template <class Predicate>
bool linger_until(const Predicate& ready) {
    const auto end = std::chrono::steady_clock::now() + kLinger;
    while (!ready()) {
        if (std::chrono::steady_clock::now() > end) return false;
        std::this_thread::yield();
    }
    return true;
}

// Linux may leave a new thread queued behind its parent although another core is idle. Taking
// this core from it for a moment moves it.
void move_to_another_core([[maybe_unused]] std::thread& helper) {
#ifdef __linux__
    cpu_set_t allowed;
    const int here = sched_getcpu();
    if (here < 0 || sched_getaffinity(0, sizeof allowed, &allowed) != 0) return;
    cpu_set_t others = allowed;
    CPU_CLR(here, &others);
    if (CPU_COUNT(&others) == 0) return;
    pthread_setaffinity_np(helper.native_handle(), sizeof others, &others);
    pthread_setaffinity_np(helper.native_handle(), sizeof allowed, &allowed);
#endif
}

// The helpers of one calling thread.
class Crew : public std::enable_shared_from_this<Crew> {
public:
    // Threads do not survive a fork.
    [[nodiscard]] bool is_of_this_process() const { return process_ == getpid(); }

    void run(const std::function<void()>& work, int helpers) {
        offer(work, helpers);
        attempt(work);
        {
            const std::lock_guard<std::mutex> lock(mutex_);
            places_ = 0;
        }
        while (!linger_until([&] { return busy_ == 0; })) std::this_thread::sleep_for(kLinger);
        if (failure_) std::rethrow_exception(std::exchange(failure_, nullptr));
    }

private:
    void offer(const std::function<void()>& work, int helpers) {
        const std::lock_guard<std::mutex> lock(mutex_);
        try {
            for (; alive_ < helpers; ++alive_) {
                std::thread helper([crew = shared_from_this()] { crew->help(); });
                move_to_another_core(helper);
                helper.detach();
            }
        } catch (const std::system_error&) {
            // The system refuses more threads, so those that exist share the work.
        }
        work_ = &work;
        places_ = helpers;
        ++offers_;
    }

    void help() {
        std::uint64_t seen = 0;
        while (true) {
            linger_until([&] { return offers_ != seen; });
            std::unique_lock<std::mutex> lock(mutex_);
            if (offers_ == seen) {
                --alive_;
                return;
            }
            seen = offers_;
            if (places_ == 0) continue;
            --places_;
            ++busy_;
            const std::function<void()>& work = *work_;
            lock.unlock();
            attempt(work);
            --busy_;
        }
    }

    void attempt(const std::function<void()>& work) {
        try {
            work();
        } catch (...) {
            const std::lock_guard<std::mutex> lock(mutex_);
            failure_ = std::current_exception();
        }
    }

    pid_t process_ = getpid();
    std::mutex mutex_;
    const std::function<void()>* work_ = nullptr;
    int places_ = 0;  // how many more helpers may join the work on offer
    int alive_ = 0;
    std::atomic<std::uint64_t> offers_{0};
    std::atomic<int> busy_{0};
    std::exception_ptr failure_;
};

}  // namespace

void for_each_index(std::ptrdiff_t count, int threads,
                    const std::function<void(std::ptrdiff_t)>& task) {
    std::atomic<std::ptrdiff_t> next{0};
    // A helper that comes too late is not waited for, so each goes on until no work is left.
    const auto work = [&] {
        for (std::ptrdiff_t index = next++; index < count; index = next++) task(index);
    };
    const auto helpers = static_cast<int>(std::min<std::ptrdiff_t>(count, threads)) - 1;
    if (helpers <= 0) {
        work();
        return;
    }
    thread_local std::shared_ptr<Crew> crew;
    if (!crew || !crew->is_of_this_process()) crew = std::make_shared<Crew>();
    crew->run(work, helpers);
}

}  // namespace blindmimo
