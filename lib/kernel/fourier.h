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
    explicit Fourier(ArrayShape shape);

    [[nodiscard]] Index size() const { return size_; }
    // The transform of each row, padded with zeros to size(), times `scale`.
    [[nodiscard]] Matrix of_rows(const View& lines, float scale = 1) const;

private:
    Index size_;
    std::shared_ptr<fftwf_plan_s> plan_;
};

}  // namespace blindmimo
