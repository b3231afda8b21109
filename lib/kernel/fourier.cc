#include "kernel/fourier.h"

#include <fftw3.h>

#include <algorithm>
#include <mutex>
#include <stdexcept>

namespace blindmimo {
namespace {

fftwf_complex* entries(Complex* line) { return reinterpret_cast<fftwf_complex*>(line); }

}  // namespace

Fourier::Fourier(ArrayShape shape) : size_(shape.rows * shape.cols) {
    // GNU Radio's own FFT blocks share the planner, and do not share a lock with this library.
    static std::once_flag once;
    std::call_once(once, fftwf_make_planner_thread_safe);
    Matrix lines = Matrix::zeros(2, size_);
    // An estimated plan is the same in every run. A measured one would round differently.
    fftwf_plan plan = fftwf_plan_dft_2d(static_cast<int>(shape.rows), static_cast<int>(shape.cols),
                                        entries(lines.row(0)), entries(lines.row(1)), FFTW_FORWARD,
                                        FFTW_ESTIMATE);
    if (plan == nullptr) throw std::runtime_error("FFTW could not plan the transform.");
    plan_.reset(plan, fftwf_destroy_plan);
}

Matrix Fourier::of_rows(const View& lines, float scale) const {
    Matrix input = Matrix::zeros(1, size_);
    Matrix spectra = Matrix::uninitialized(lines.rows, size_);
    Complex* line = input.row(0);
    for (Index i = 0; i < lines.rows; ++i) {
        for (Index j = 0; j < lines.cols; ++j) line[j] = lines(i, j) * scale;
        fftwf_execute_dft(plan_.get(), entries(line), entries(spectra.row(i)));
        std::fill(spectra.row(i) + size_, spectra.row(i) + spectra.stride(), Complex{});
    }
    return spectra;
}

}  // namespace blindmimo
