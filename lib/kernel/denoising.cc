#include "kernel/denoising.h"

#include <algorithm>
#include <cmath>

#include "constants/denoising.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

using namespace constants::denoising;

struct Shrinkage {
    double kept;  // the share of the beams
    double risk;  // Stein's estimate of the error, relative to the noise
};

Shrinkage shrink(Matrix& beams, double noise) {
    const auto per_noise = static_cast<float>(1 / noise);
    double kept = 0;
    double error = 0;
    for (Index k = 0; k < beams.rows(); ++k) {
        for (Index m = 0; m < beams.cols(); ++m) {
            const float power = squared(beams(k, m)) * per_noise;
            const float lost = kThreshold / std::max(power, kThreshold);
            beams(k, m) *= 1 - lost;
            kept += power > kThreshold ? 1 : 0;
            error += lost * lost * power;
        }
    }
    const auto count = static_cast<double>(beams.rows() * beams.cols());
    return {kept / count, (error + 2 * kept) / count - 1};
}

}  // namespace

void denoise(const Frame& frame, Subspace& subspace, Matrix& start, const Fourier& beamspace) {
    const auto antennas = static_cast<double>(frame.snapshots.cols);
    // In each beam of a transform that is not normalised, and so in all M of one that is.
    const double noise =
        subspace.noise_power * antennas / static_cast<double>(frame.snapshots.rows);
    float weakest = HUGE_VALF;
    for (Index k = 0; k < start.cols(); ++k) {
        weakest = std::min(weakest, squared(subspace.factor(k, k)));
    }
    if (noise <= kLossWorthAPass * weakest) return;

    const Matrix mixing =
        multiply(subspace.factor.transpose(), polar(start, kRough), Take::kConjugate);
    Matrix beams = beamspace.of_rows(multiply(subspace.basis, mixing).transpose());
    const Shrinkage shrinkage = shrink(beams, noise);
    if (shrinkage.risk > kMaxRisk) return;
    // The inverse transform is the forward one between two conjugations.
    const Matrix channel(
        beamspace.of_rows(beams.view().conjugate(), static_cast<float>(1 / antennas)).adjoint());
    Subspace cleaner = in_basis(frame, orthonormalize(channel).basis);
    if (!all_above(cleaner.factor, subspace.noise_power)) return;
    cleaner.noise_power = subspace.noise_power;
    cleaner.freedom = static_cast<float>(shrinkage.kept * antennas);
    start = unit_columns(multiply(multiply(cleaner.streams.adjoint(), subspace.streams), start));
    subspace = std::move(cleaner);
}

}  // namespace blindmimo
