#include "kernel/grid/whitening.h"

#include <algorithm>
#include <cmath>

#include "constants/whitening.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"

namespace blindmimo::grid {

using namespace constants::whitening;

Noise::Noise(const Matrix& rest, float freedom, float signal_power) {
    const Index antennas = rest.cols();
    const float count = std::max(freedom, 1.0F);
    const float root = 1 + std::sqrt(static_cast<float>(antennas) / count);
    // In units of the signal's power, no product below overflows or vanishes.
    const auto covariance_of = [&](const Matrix& rows) {
        return scaled(multiply(rows.adjoint(), rows), 1 / (count * signal_power));
    };
    Matrix covariance = covariance_of(rest);
    Matrix found = Matrix::zeros(antennas, antennas);
    Reals powers;
    for (Index loud = 0; loud < antennas; ++loud) {
        power = std::max(trace(covariance) / static_cast<float>(antennas - loud), kLeastNoise);
        Index loudest = 0;
        for (Index m = 1; m < antennas; ++m) {
            if (covariance(m, m).real() > covariance(loudest, loudest).real()) loudest = m;
        }
        Matrix image(covariance.view().some_rows(loudest, 1));
        Matrix direction;
        for (int step = 0; step < kPowerSteps; ++step) {
            direction = scaled(image, 1 / std::sqrt(static_cast<float>(energy(image)) + kTiny));
            image = multiply(direction, covariance);
        }
        float size = 0;
        for (Index m = 0; m < antennas; ++m) {
            size += times(image(0, m), std::conj(direction(0, m))).real();
        }
        if (!(size > kEdgeMargin * root * root * power) || loud + 1 == antennas) break;
        std::copy_n(direction.row(0), antennas, found.row(loud));
        powers.push_back(size);
        covariance = blend(covariance, 1, multiply(image.adjoint(), image), -1 / size);
        if (trace(covariance) < kLeastLeft * powers[0]) {
            const Matrix so_far(found.view().some_rows(0, loud + 1));
            const Matrix along = multiply(multiply(rest, Matrix(so_far.adjoint())), so_far);
            covariance = covariance_of(blend(rest, 1, along, -1));
        }
    }
    Complexes gains;
    for (const float each : powers) {
        gains.emplace_back(std::sqrt(power / each) - 1);
        excess += each / power - 1;
    }
    directions = Matrix(found.view().some_rows(0, static_cast<Index>(powers.size())));
    removal = scale_columns(Matrix(directions.adjoint()), gains);
    power *= signal_power;
}

Matrix Noise::whiten(const View& snapshots) const {
    const float scale = 1 / std::sqrt(power);
    if (directions.rows() == 0) return scaled(Matrix(snapshots), scale);
    return blend(Matrix(snapshots), scale, multiply(multiply(snapshots, removal), directions),
                 scale);
}

}  // namespace blindmimo::grid
