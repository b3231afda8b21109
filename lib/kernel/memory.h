// Storage that each thread recycles, so that stages return their results by value and a frame
// still costs no call to the system's allocator once the first has run.
#pragma once

#include <cstddef>
#include <utility>
#include <vector>

namespace blindmimo {

constexpr std::size_t kAlignment = 64;  // the widest SIMD vector

void* take_block(std::size_t bytes);
void return_block(void* block, std::size_t bytes) noexcept;

template <class T>
struct Recycling {
    using value_type = T;

    Recycling() = default;
    template <class Other>
    Recycling(const Recycling<Other>& /*other*/) {}  // NOLINT(google-explicit-constructor)

    // NOLINTBEGIN(bugprone-sizeof-expression): T may be a pointer
    T* allocate(std::size_t count) { return static_cast<T*>(take_block(count * sizeof(T))); }
    void deallocate(T* block, std::size_t count) noexcept {
        return_block(block, count * sizeof(T));
    }
    // NOLINTEND(bugprone-sizeof-expression)
    bool operator==(const Recycling& /*other*/) const { return true; }
    bool operator!=(const Recycling& /*other*/) const { return false; }
};

template <class T>
using Vector = std::vector<T, Recycling<T>>;

// Uninitialised, aligned bytes.
class Block {
public:
    Block() = default;
    explicit Block(std::size_t bytes) : bytes_(bytes), data_(take_block(bytes)) {}
    Block(Block&& other) noexcept
        : bytes_(other.bytes_), data_(std::exchange(other.data_, nullptr)) {}
    Block& operator=(Block&& other) noexcept {
        std::swap(bytes_, other.bytes_);
        std::swap(data_, other.data_);
        return *this;
    }
    Block(const Block&) = delete;
    Block& operator=(const Block&) = delete;
    ~Block() {
        if (data_ != nullptr) return_block(data_, bytes_);
    }

    [[nodiscard]] void* data() const { return data_; }

private:
    std::size_t bytes_ = 0;
    void* data_ = nullptr;
};

}  // namespace blindmimo
