#include "kernel/memory.h"

#include <array>
#include <new>

namespace blindmimo {
namespace {

// Blocks come in sizes of 64 bytes times a power of two. Those above 16 MiB go back to the system
// at once, and so do all under AddressSanitizer, which must see each block's true extent.
#ifdef __SANITIZE_ADDRESS__
constexpr std::size_t kSizes = 0;
#else
constexpr std::size_t kSizes = 19;
#endif
constexpr std::align_val_t kAligned{kAlignment};

struct Spare {
    Spare* next;
};

// Trivially destructible, so that it stays usable while a thread's other objects are destroyed.
struct Shelves {
    std::array<Spare*, kSizes> spares;
    bool closed;
};
thread_local Shelves shelves{};  // NOLINT(cppcoreguidelines-avoid-non-const-global-variables)

struct Caretaker {
    Caretaker() = default;
    Caretaker(const Caretaker&) = delete;
    Caretaker& operator=(const Caretaker&) = delete;
    ~Caretaker() {
        shelves.closed = true;
        for (Spare*& spare : shelves.spares) {
            while (spare != nullptr) ::operator delete(std::exchange(spare, spare->next), kAligned);
        }
    }
};

std::size_t size_index(std::size_t bytes) {
    return bytes <= kAlignment ? 0 : 64 - __builtin_clzll((bytes - 1) / kAlignment);
}

}  // namespace

void* take_block(std::size_t bytes) {
    const std::size_t index = size_index(bytes);
    if (index >= shelves.spares.size()) return ::operator new(bytes, kAligned);
    Spare*& spare = shelves.spares[index];
    if (spare != nullptr) return std::exchange(spare, spare->next);
    thread_local const Caretaker caretaker;
    return ::operator new(kAlignment << index, kAligned);
}

void return_block(void* block, std::size_t bytes) noexcept {
    const std::size_t index = size_index(bytes);
    if (index >= shelves.spares.size() || shelves.closed) {
        ::operator delete(block, kAligned);
        return;
    }
    shelves.spares[index] = new (block) Spare{shelves.spares[index]};
}

}  // namespace blindmimo
