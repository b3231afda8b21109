#include "kernel/crew.h"

#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <exception>
#include <memory>
#include <mutex>
#include <system_error>
#include <thread>
#include <utility>

namespace blindmimo {
namespace {

// Waking a core takes tens of microseconds, so a thread watches this long for what it waits for,
// and then sleeps. A helper ends if it has had no work for kIdleLife.
constexpr std::chrono::microseconds kWatch{50};
constexpr std::chrono::seconds kIdleLife{2};

template <class Predicate>
void watch_for(const Predicate& ready) {
    const auto end = std::chrono::steady_clock::now() + kWatch;
    while (!ready() && std::chrono::steady_clock::now() < end) std::this_thread::yield();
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

// The helpers that this thread's last job has left.
std::shared_ptr<Crew>& spare_crew() {
    thread_local std::shared_ptr<Crew> crew;
    return crew;
}

}  // namespace

class Crew : public std::enable_shared_from_this<Crew> {
public:
    // Threads do not survive a fork.
    [[nodiscard]] bool is_of_this_process() const { return process_ == getpid(); }

    // Waits for the helpers that have taken the offer. Returns what any of them has thrown.
    std::exception_ptr withdraw() {
        std::unique_lock<std::mutex> lock(mutex_);
        places_ = 0;
        lock.unlock();
        const auto done = [&] { return busy_ == 0; };
        watch_for(done);
        lock.lock();
        finished_.wait(lock, done);
        return std::exchange(failure_, nullptr);
    }

    void offer(std::function<void()> work, int helpers) {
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
        work_ = std::move(work);
        places_ = helpers;
        ++offers_;
        offered_.notify_all();
    }

private:
    void help() {
        std::uint64_t seen = 0;
        while (true) {
            const auto is_offered = [&] { return offers_ != seen; };
            watch_for(is_offered);
            std::unique_lock<std::mutex> lock(mutex_);
            if (!offered_.wait_for(lock, kIdleLife, is_offered)) {
                --alive_;
                return;
            }
            seen = offers_;
            if (places_ == 0) continue;
            --places_;
            ++busy_;
            lock.unlock();
            attempt();
            lock.lock();
            --busy_;
            finished_.notify_one();
        }
    }

    void attempt() {
        try {
            work_();
        } catch (...) {
            const std::lock_guard<std::mutex> lock(mutex_);
            failure_ = std::current_exception();
        }
    }

    pid_t process_ = getpid();
    std::mutex mutex_;
    std::condition_variable offered_;
    std::condition_variable finished_;
    std::function<void()> work_;
    int places_ = 0;  // how many more helpers may join the work on offer
    int alive_ = 0;
    std::atomic<std::uint64_t> offers_{0};
    std::atomic<int> busy_{0};
    std::exception_ptr failure_;
};

Job::Job(std::ptrdiff_t count, int threads, Task task)
    : count_(count), task_(std::move(task)), done_(count) {
    const auto helpers = static_cast<int>(std::min<std::ptrdiff_t>(count, threads - 1));
    if (helpers <= 0 || count == 1) return;
    crew_ = std::move(spare_crew());
    if (!crew_ || !crew_->is_of_this_process()) crew_ = std::make_shared<Crew>();
    // A helper that comes too late is not waited for, so each goes on until no work is left.
    crew_->offer(
        [this] {
            while (take_one()) continue;
        },
        helpers);
}

Job::~Job() {
    next_ = count_;
    if (crew_ && crew_->is_of_this_process()) crew_->withdraw();
}

bool Job::take_one() {
    const std::ptrdiff_t index = next_++;
    if (index >= count_) return false;
    task_(index);
    done_[index] = true;
    return true;
}

// While a helper has what is awaited, this thread takes a later index.
void Job::wait_for(std::ptrdiff_t stop) {
    do {
        while (awaited_ < count_ && done_[awaited_]) ++awaited_;
        if (awaited_ >= stop && stop < count_) return;
    } while (take_one());
    if (!crew_) return;
    const std::exception_ptr failure = crew_->withdraw();
    spare_crew() = std::move(crew_);
    if (failure) std::rethrow_exception(failure);
}

}  // namespace blindmimo
