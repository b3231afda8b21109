#include "kernel/interference.h"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "constants/interference.h"
#include "constants/quality.h"
#include "constants/subspace.h"
#include "kernel/linalg.h"
#include "kernel/simd/primitives.h"

namespace blindmimo {
namespace {

using namespace constants::interference;

// (M, count): every `every`-th snapshot, less its part in the subspace.
Matrix outside(const Frame& frame, const Subspace& subspace, Index count, Index every) {
    const Matrix streams(subspace.streams.view().some_rows(0, count, every).transpose());
    const Matrix inside = multiply(subspace.basis, multiply(subspace.factor.transpose(), streams));
    return blend(Matrix(frame.snapshots.some_rows(0, count, every).transpose()), 1, inside, -1);
}

Matrix side_by_side(const Matrix& left, const Matrix& right) {
    Matrix both = Matrix::zeros(left.rows(), left.cols() + right.cols());
    for (Index m = 0; m < both.rows(); ++m) {
        std::copy_n(right.row(m), right.cols(), std::copy_n(left.row(m), left.cols(), both.row(m)));
    }
    return both;
}

}  // namespace

bool is_coloured(const Frame& frame, const Subspace& subspace) {
    const Index antennas = frame.snapshots.cols;
    const Index frame_len = frame.snapshots.rows;
    const Index rank = subspace.streams.cols();
    const Index spare = antennas - rank;
    if (spare < 2) return spare > 0;
    const Index count = std::min(std::max<Index>(kProbeSamples / antennas, kMinProbes), frame_len);
    Matrix rest = outside(frame, subspace, count, frame_len / count);
    const double probed =
        frame.energy * static_cast<double>(count) / static_cast<double>(frame_len);
    if (!(energy(rest) > constants::subspace::kRoundingFloor * probed)) return false;
    rest = unit_columns(rest);
    const Matrix gram =
        count < antennas ? multiply(rest.adjoint(), rest) : multiply(rest, Matrix(rest.adjoint()));
    const auto probes = static_cast<double>(count);
    const double white =
        1 + static_cast<double>(spare * rank) / static_cast<double>(frame_len * (frame_len - rank));
    const double pairs = (energy(gram) - probes) / (probes * (probes - 1));
    const double colour = static_cast<double>(spare) * pairs / white - 1;
    return colour > std::max<double>(kMinColour, kColourSpreads * std::sqrt(2.0) / probes);
}

Subspace widen(const Frame& frame, const Subspace& subspace) {
    const Index frame_len = frame.snapshots.rows;
    const Index rank = subspace.streams.cols();
    const Index most = std::min<Index>(
        {frame.snapshots.cols - rank, frame_len / kMinSymbolsATap - rank, kMaxDirections});
    Subspace wide = leading(subspace, rank, 0);
    if (most < 1) return wide;
    const Matrix rest = outside(frame, subspace, frame_len, 1);
    // At unit power, the search for directions stays within float32's range.
    const double power = energy(rest) / static_cast<double>(frame_len);
    if (!(power > 0)) return wide;
    const Matrix unit = scaled(rest, static_cast<float>(1 / std::sqrt(power)));
    for (Index count = 0;
         count < most && 2 * (above_floor(frame, wide, rank).above - rank) >= count;) {
        count = std::min(std::max<Index>(4 * count, kMaxInterferers), most);
        const Matrix basis = side_by_side(subspace.basis, principal(unit, count).basis);
        wide = in_basis(frame, orthonormalize(basis).basis);
        wide.freedom = static_cast<float>(frame.snapshots.cols);
    }
    const double faintest = kFaintest * energy(wide.factor);
    Index sound = rank;
    while (sound < wide.factor.cols() && squared(wide.factor(sound, sound)) > faintest) ++sound;
    return leading(wide, sound, 0);
}

Subspace leading(const Subspace& wide, Index rank, double noise_power) {
    const auto first = [&](const View& matrix) { return Matrix(matrix.some_columns(0, rank)); };
    return {first(wide.basis), first(wide.factor.view().some_rows(0, rank)), first(wide.streams),
            noise_power, wide.freedom};
}

Floor above_floor(const Frame& frame, const Subspace& wide, Index least) {
    const Reals powers = column_energies(wide.factor);
    Vector<double> energies(std::min(wide.factor.cols(), frame.snapshots.cols - 1));
    for (std::size_t k = 0; k < energies.size(); ++k) {
        energies[k] = static_cast<double>(frame.snapshots.rows) * powers[k];
    }
    const Index above = std::max(count_users(frame, energies), least);
    energies.resize(above);
    return {above,
            noise_left(frame, std::accumulate(energies.begin(), energies.end(), 0.0), above)};
}

Subspace sources(const Subspace& wide, const Floor& floor, Index users) {
    const Index antennas = wide.basis.rows();
    const Index interferers = std::clamp<Index>(wide.streams.rows() / kSymbolsASource - users,
                                                kMinInterferers, kMaxInterferers);
    const bool few_left = antennas - floor.above < constants::quality::kMinSpareAntennas;
    const Index rank =
        std::min({few_left ? antennas : floor.above, wide.streams.cols(), users + interferers});
    Subspace found = leading(wide, rank, 0);
    if (rank < antennas && all_above(found.factor, floor.power)) found.noise_power = floor.power;
    return found;
}

Index best_taps(const Subspace& wide, const Matrix& errors, Index taps) {
    const Index further = wide.streams.cols() - taps;
    if (further == 0) return taps;
    const auto frame_len = static_cast<double>(errors.rows());
    const Matrix shares =
        multiply(wide.streams.view().some_columns(taps, further).adjoint(), errors);
    const Reals energies = column_energies(errors);
    Vector<double> left(errors.cols(), 1);
    Index best = taps;
    double most_nats = kTapEvidence;
    for (Index j = 0; j < further; ++j) {
        const double kept =
            1 - static_cast<double>(j + 1) / static_cast<double>(errors.rows() - taps);
        double nats = 0;
        for (Index k = 0; k < errors.cols(); ++k) {
            left[k] -= squared(shares(j, k)) / (frame_len * (energies[k] + frame_len * kTiny));
            nats += frame_len * std::log(kept * kept / std::max<double>(left[k], kTiny));
        }
        if (nats > most_nats) {
            most_nats = nats;
            best = taps + j + 1;
        }
    }
    return best;
}

}  // namespace blindmimo
