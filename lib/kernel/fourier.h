// Discrete Fourier transforms by FFTW.
#pragma once

#include <memory>

#include "kernel/layout.h"
#include "kernel/matrix.h"

struct fftwf_plan_s;

namespace blindmimo {

// One planned transform of rows × cols points, not normalised. Many threads may run it at once.
class Fourier {
public:
    enum class Direction { kForward, kBackward };
    explicit Fourier(ArrayShape shape, Direction direction = Direction::kForward);

    [[nodiscard]] Index size() const { return size_; }
    // The transform of each row, padded with zeros to size(), times `scale`.
    [[nodiscard]] Matrix of_rows(const View& lines, float scale = 1) const;
    // The same for rows of size(), into the rows of `spectra` from `first` on.
    void of_rows_into(Matrix& lines, Matrix& spectra, Index first) const;

private:
    Index size_;
    std::shared_ptr<fftwf_plan_s> plan_;
};

// The cosine transform of type II, and its inverse. Neither is normalised: the two together
// multiply by twice the size.
class Cosine {
public:
    explicit Cosine(Index size);

    [[nodiscard]] Reals forward(Reals values) const;
    [[nodiscard]] Reals backward(Reals terms) const;

private:
    std::shared_ptr<fftwf_plan_s> forward_;
    std::shared_ptr<fftwf_plan_s> backward_;
};

}  // namespace blindmimo
