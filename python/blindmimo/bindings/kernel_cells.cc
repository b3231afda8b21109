// The separator's passes and the antenna stage's, with their twins' arguments.
#include <pybind11/stl.h>

#include <algorithm>
#include <optional>

#include "kernel/simd/bins.h"
#include "kernel/simd/cells.h"
#include "kernel/simd/collisions.h"
#include "kernel/simd/levels.h"
#include "kernel_arrays.h"

namespace blindmimo::bindings {
namespace {

using cells::kCell;
using cells::kCurves;
using collisions::kTick;
using Given = const Array<Complex>&;

cells::Snapshots snapshots_of(Given array, Index multiple) {
    require(array.ndim() == 2 && array.shape(1) > 0, "Snapshots are (n, antennas).");
    require(array.shape(0) % multiple == 0, "The snapshots must be whole cells.");
    return {array.data(), array.shape(0), array.shape(1)};
}

cells::Signals signals_of(Given array) {
    require(array.ndim() == 3 && array.shape(2) == kCell && array.size() > 0,
            "Signals are (cells, size, CELL).");
    return {array.data(), array.shape(0), array.shape(1)};
}

View filters_of(Given array, Index inputs) {
    require(array.ndim() == 2 && array.shape(1) == inputs, "The filters do not fit their inputs.");
    return {array.data(), array.shape(0), inputs, inputs, 1};
}

py::tuple covariance(Given array, const std::optional<Array<Complex>>& weights) {
    const cells::Snapshots snapshots = snapshots_of(array, kCell);
    const View filters = weights ? filters_of(*weights, snapshots.antennas) : View{};
    const Index size = weights ? filters.rows : snapshots.antennas;
    Array<std::complex<double>> mean({size, size});
    Array<float> energies(snapshots.count / kCell);
    auto* sums = mean.mutable_data();
    float* each = energies.mutable_data();
    std::fill_n(sums, mean.size(), 0);
    without_gil([&] { cells::covariance(snapshots, weights ? &filters : nullptr, sums, each); });
    return py::make_tuple(mean, energies);
}

Array<Complex> filtered(Given array, Given weights) {
    const cells::Snapshots snapshots = snapshots_of(array, kCell);
    const View filters = filters_of(weights, snapshots.antennas);
    Array<Complex> signals({snapshots.count / kCell, filters.rows, kCell});
    Complex* to = signals.mutable_data();
    without_gil([&] { cells::filtered(snapshots, filters, to); });
    return signals;
}

py::tuple glided(Given array, Given weights, Given changes) {
    const cells::Snapshots snapshots = snapshots_of(array, 1);
    const View first = filters_of(weights, snapshots.antennas);
    const View change = filters_of(changes, snapshots.antennas);
    require(first.rows == change.rows, "Each filter needs a change.");
    Array<Complex> outputs({snapshots.count, first.rows});
    Complex* to = outputs.mutable_data();
    Array<float> energies({(snapshots.count + cells::kBlock - 1) / cells::kBlock, first.rows});
    float* each = energies.mutable_data();
    without_gil([&] { cells::glided(snapshots, first, change, to, each); });
    return py::make_tuple(outputs, energies);
}

py::tuple second_moments(Given array) {
    const cells::Signals signals = signals_of(array);
    Array<Complex> covariances({signals.cells, signals.size, signals.size});
    Array<Complex> pseudo({signals.cells, signals.size, signals.size});
    Complex* one = covariances.mutable_data();
    Complex* other = pseudo.mutable_data();
    without_gil([&] { cells::second_moments(signals, one, other); });
    return py::make_tuple(covariances, pseudo);
}

bins::Spectra spectra_of(Given array, Index count) {
    require(array.ndim() == 3 && array.size() > 0, "Spectra are (frames, size, bins).");
    require(count > 0 && count % bins::kMultiple == 0 && array.shape(2) % count == 0,
            "The rows must hold whole spectra, of a multiple of 8 bins.");
    return {array.data(), array.shape(0), array.shape(1), array.shape(2) / count, count};
}

Array<Complex> bin_covariances(Given array, Index count) {
    const bins::Spectra spectra = spectra_of(array, count);
    Array<Complex> covariances({count, spectra.size, spectra.size});
    Complex* to = covariances.mutable_data();
    without_gil([&] { bins::bin_covariances(spectra, to); });
    return covariances;
}

Array<Complex> bin_outputs(Given array, Given weights) {
    require(weights.ndim() == 3, "Weights are (outputs, size, bins).");
    const bins::Spectra spectra = spectra_of(array, weights.shape(2));
    require(spectra.repeats == 1 && weights.shape(1) == spectra.size,
            "The weights do not fit the spectra.");
    const Index outputs = weights.shape(0);
    Array<Complex> mixed({spectra.frames, outputs, spectra.bins});
    const Complex* own = weights.data();
    Complex* to = mixed.mutable_data();
    without_gil([&] { bins::bin_outputs(spectra, own, outputs, to); });
    return mixed;
}

py::tuple envelopes(Given array, Given weights, const Array<float>& units) {
    const cells::Signals signals = signals_of(array);
    const Index count = signals.cells;
    const Index size = signals.size;
    const View turn = filters_of(weights, size);
    require(turn.rows == size && units.size() == count * size, "Each output needs its units.");
    Array<Complex> products({kCurves, count, size, size});
    Array<float> slopes({kCurves, count, size});
    Array<float> weighted({kCurves, count, size});
    Array<Complex> squares({kCurves, count, size});
    Array<float> gram({kCurves, kCurves, count, size});
    Array<float> joint({count, size, size});
    const cells::Envelopes found{products.mutable_data(), slopes.mutable_data(),
                                 weighted.mutable_data(), squares.mutable_data(),
                                 gram.mutable_data(),     joint.mutable_data()};
    const float* each = units.data();
    without_gil([&] { cells::envelopes(signals, turn, each, found); });
    return py::make_tuple(products, slopes, weighted, squares, gram, joint);
}

py::tuple cell_levels(Given array) {
    const cells::Snapshots snapshots = snapshots_of(array, levels::kCell);
    const Index count = snapshots.count / levels::kCell;
    Array<float> means(count);
    Array<float> peaks(count);
    float* mean = means.mutable_data();
    float* peak = peaks.mutable_data();
    without_gil([&] { levels::measure(snapshots.data, count, snapshots.antennas, mean, peak); });
    return py::make_tuple(means, peaks);
}

py::tuple ticks(Given array, Given weights) {
    const cells::Snapshots snapshots = snapshots_of(array, kTick);
    const View whitener = filters_of(weights, snapshots.antennas);
    Array<Complex> whitened({snapshots.count, whitener.rows});
    Array<float> energies(snapshots.count / kTick);
    Complex* to = whitened.mutable_data();
    float* each = energies.mutable_data();
    without_gil([&] { collisions::ticks(snapshots, whitener, to, each); });
    return py::make_tuple(whitened, energies);
}

Array<Complex> piece_covariances(Given array, const Array<Index>& bounds) {
    const cells::Snapshots snapshots = snapshots_of(array, kTick);
    const Index size = snapshots.antennas;
    require(bounds.ndim() == 2 && bounds.shape(1) == 2, "Bounds are (pieces, 2).");
    Vector<cells::Snapshots> pieces;
    for (Index piece = 0; piece < bounds.shape(0); ++piece) {
        const Index first = bounds.at(piece, 0);
        const Index stop = bounds.at(piece, 1);
        require(0 <= first && first < stop && stop <= snapshots.count / kTick,
                "A piece must lie within the snapshots.");
        pieces.push_back({snapshots.data + first * kTick * size, (stop - first) * kTick, size});
    }
    Array<Complex> covariances({bounds.shape(0), size, size});
    Complex* to = covariances.mutable_data();
    without_gil([&] {
        for (const cells::Snapshots& piece : pieces) {
            collisions::piece_covariance(piece, to);
            to += size * size;
        }
    });
    return covariances;
}

py::tuple unmixed(Given array, Given weights) {
    const cells::Snapshots snapshots = snapshots_of(array, kTick);
    const Index size = filters_of(weights, snapshots.antennas).rows;
    require(snapshots.count > 0 && size > 0, "A collision needs snapshots and filters.");
    Array<Complex> filters({size, snapshots.antennas}, weights.data());
    Array<Complex> moments({snapshots.count / kTick, size, size});
    Complex* turned = filters.mutable_data();
    Complex* to = moments.mutable_data();
    without_gil([&] { collisions::unmixed(snapshots, size, turned, to); });
    return py::make_tuple(filters, moments);
}

}  // namespace

void bind_cells(py::module_& module) {
    module.def("covariance", covariance);
    module.def("filtered", filtered);
    module.def("glided", glided);
    module.def("second_moments", second_moments);
    module.def("bin_covariances", bin_covariances);
    module.def("bin_outputs", bin_outputs);
    module.def("envelopes", envelopes);
    module.def("ticks", ticks);
    module.def("piece_covariances", piece_covariances);
    module.def("unmixed", unmixed);
    module.def("levels", cell_levels);
}

}  // namespace blindmimo::bindings
