#include "kernel/fourier.h"

#include <fftw3.h>

#include <algorithm>
#include <mutex>
#include <stdexcept>

namespace blindmimo {
namespace {

fftwf_complex* entries(Complex* line) { return reinterpret_cast<fftwf_complex*>(line); }

// GNU Radio's own FFT blocks share the planner, and do not share a lock with this library.
void share_the_planner() {
    static std::once_flag once;
    std::call_once(once, fftwf_make_planner_thread_safe);
}

// An estimated plan is the same in every run. A measured one would round differently.
template <class Planner, class... Arguments>
std::shared_ptr<fftwf_plan_s> plan(Planner planner, Arguments... arguments) {
    share_the_planner();
    fftwf_plan made = planner(arguments..., FFTW_ESTIMATE);
    if (made == nullptr) throw std::runtime_error("FFTW could not plan the transform.");
    return {made, fftwf_destroy_plan};
}

}  // namespace

Fourier::Fourier(ArrayShape shape, Direction direction) : size_(shape.rows * shape.cols) {
    Matrix lines = Matrix::zeros(2, size_);
    plan_ = plan(fftwf_plan_dft_2d, static_cast<int>(shape.rows), static_cast<int>(shape.cols),
                 entries(lines.row(0)), entries(lines.row(1)),
                 direction == Direction::kForward ? FFTW_FORWARD : FFTW_BACKWARD);
}

Matrix Fourier::of_rows(const View& lines, float scale) const {
    Matrix input = Matrix::zeros(1, size_);
    Matrix spectra = Matrix::uninitialized(lines.rows, size_);
    Complex* line = input.row(0);
    for (Index i = 0; i < lines.rows; ++i) {
        const Complex* from = lines.data + i * lines.row_step;
        if (lines.col_step == 1 && !lines.conjugated) {  // apart, so that it is vectorised
            for (Index j = 0; j < lines.cols; ++j) line[j] = from[j] * scale;
        } else {
            for (Index j = 0; j < lines.cols; ++j) line[j] = lines(i, j) * scale;
        }
        fftwf_execute_dft(plan_.get(), entries(line), entries(spectra.row(i)));
        std::fill(spectra.row(i) + size_, spectra.row(i) + spectra.stride(), Complex{});
    }
    return spectra;
}

void Fourier::of_rows_into(Matrix& lines, Matrix& spectra, Index first) const {
    for (Index i = 0; i < lines.rows(); ++i) {
        fftwf_execute_dft(plan_.get(), entries(lines.row(i)), entries(spectra.row(first + i)));
    }
}

Cosine::Cosine(Index size) {
    Reals line(size);
    const auto points = static_cast<int>(size);
    forward_ = plan(fftwf_plan_r2r_1d, points, line.data(), line.data(), FFTW_REDFT10);
    backward_ = plan(fftwf_plan_r2r_1d, points, line.data(), line.data(), FFTW_REDFT01);
}

Reals Cosine::forward(Reals values) const {
    fftwf_execute_r2r(forward_.get(), values.data(), values.data());
    return values;
}

Reals Cosine::backward(Reals terms) const {
    fftwf_execute_r2r(backward_.get(), terms.data(), terms.data());
    return terms;
}

}  // namespace blindmimo
