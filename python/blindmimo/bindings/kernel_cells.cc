// The separator's passes and the antenna stage's, with their twins' arguments.
#include <pybind11/stl.h>

#include <algorithm>
#include <optional>

#include "kernel/simd/cells.h"
#include "kernel/simd/levels.h"
#include "kernel_arrays.h"

namespace blindmimo::bindings {
namespace {

using cells::kBins;
using cells::kCell;
using cells::kCurves;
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

Array<Complex> bin_covariances(Given array) {
    const cells::Signals bins = signals_of(array);
    Array<Complex> covariances({kBins, bins.size, bins.size});
    Complex* to = covariances.mutable_data();
    without_gil([&] { cells::bin_covariances(bins, to); });
    return covariances;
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

}  // namespace

void bind_cells(py::module_& module) {
    module.def("covariance", covariance);
    module.def("filtered", filtered);
    module.def("glided", glided);
    module.def("second_moments", second_moments);
    module.def("bin_covariances", bin_covariances);
    module.def("envelopes", envelopes);
    module.def("levels", cell_levels);
}

}  // namespace blindmimo::bindings
