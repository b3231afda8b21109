#include "kernel/grid/fitting.h"

#include <algorithm>
#include <cmath>

#include "constants/fitting.h"
#include "kernel/simd/primitives.h"
#include "kernel/spectral.h"

namespace blindmimo {
namespace {

using namespace constants::fitting;

// One stream's, from its (B, M) coefficients and their (B, B) covariance.
Matrix learnt_prior(const View& prior, const Matrix& coefficients, const Matrix& covariance) {
    const PrincipalAxes axes = principal_axes(cholesky(Matrix(prior)).factor);
    const Matrix found = multiply(axes.right.adjoint(), coefficients);
    const Matrix moments =
        scaled(multiply(found, Matrix(found.adjoint())), 1 / static_cast<float>(found.cols()));
    const Matrix doubt = multiply(multiply(axes.right.adjoint(), covariance), axes.right);
    Complexes factors(prior.rows);
    for (Index b = 0; b < prior.rows; ++b) {
        const float variance = std::max(static_cast<float>(axes.energies[b]), kTiny);
        const float energy = std::max(moments(b, b).real(), kTiny);
        const float left = std::max(doubt(b, b).real(), kTiny);
        const float wanted = energy * (variance / std::max(variance - left, kLeastSet * variance));
        const float most = std::max(kMaxRise * variance, energy + left);
        factors[b] = std::sqrt(std::clamp(wanted, kMaxFall * variance, most) / (energy + left));
    }
    const Matrix stretched = scale_columns(axes.right, factors);
    return multiply(multiply(stretched, blend(moments, 1, doubt, 1)), Matrix(stretched.adjoint()));
}

}  // namespace

Matrix features(const View& sent, const View& basis) {
    Matrix rows = Matrix::zeros(sent.rows, sent.cols * basis.cols);
    for (Index t = 0; t < sent.rows; ++t) {
        Complex* row = rows.row(t);
        for (Index k = 0; k < sent.cols; ++k) {
            const Complex symbol = sent(t, k);
            for (Index b = 0; b < basis.cols; ++b) *row++ = symbol * basis(t, b).real();
        }
    }
    return rows;
}

ChannelFit fit_channel(const Matrix& snapshots, const View& sent, const View& doubt,
                       const Matrix& basis, const View& priors) {
    const Index size = basis.cols();
    const Matrix rows = features(sent, basis);
    const Matrix gram = multiply(rows.adjoint(), rows);
    const Matrix blur = multiply(features(doubt, basis).transpose(), basis);
    Matrix normal = gram.copy();
    for (Index first = 0; first < normal.rows(); first += size) {
        const Matrix precision = ridge_inverse(Matrix(priors.some_rows(first, size)), 0);
        for (Index a = 0; a < size; ++a) {
            for (Index b = 0; b < size; ++b) {
                normal(first + a, first + b) += blur(first + a, b) + precision(a, b);
            }
        }
    }
    // Factor by factor, the solution keeps the digits that the whole inverse would lose.
    const Matrix root = cholesky(normal).inverse;
    const Matrix halfway = multiply(root.adjoint(), multiply(rows.adjoint(), snapshots));
    ChannelFit fit{multiply(root, halfway), multiply(root, Matrix(root.adjoint())), 0};
    for (const Complex& share : column_dots(fit.covariance, gram)) fit.taps += share.real();
    return fit;
}

Matrix learnt_priors(const View& priors, const ChannelFit& fit, const Reals& orders) {
    const Index size = priors.cols;
    Matrix result = Matrix::zeros(priors.rows, size);
    for (Index first = 0; first < priors.rows; first += size) {
        const View own = fit.covariance.view().some_rows(first, size).some_columns(first, size);
        const Matrix learnt =
            learnt_prior(priors.some_rows(first, size),
                         Matrix(fit.coefficients.view().some_rows(first, size)), Matrix(own));
        const float floor = kPriorFloor * (learnt(0, 0).real() + kLeastSnr);
        for (Index b = 0; b < size; ++b) {
            std::copy_n(learnt.row(b), size, result.row(first + b));
            result(first + b, b) += floor * std::pow(kOrderShare, orders[b] / 2);
        }
    }
    return result;
}

}  // namespace blindmimo
