// The grid detector's stages, with their twins' arguments. Its stages.py is their one user.
#include "kernel/grid/spread.h"
#include "kernel/grid/stepping.h"
#include "kernel/linalg.h"
#include "kernel/modulus.h"
#include "kernel/simd/primitives.h"
#include "kernel/sparsity.h"
#include "kernel_arrays.h"

namespace blindmimo::bindings {
namespace {

using namespace grid;
using Any = const py::handle&;
using Shape = std::vector<Index>;

constexpr const char* kMisfit = "The arrays of a grid do not fit together.";

// An array in place, which its owner must keep.
template <class T>
Field<T> field_of(Any object, const Shape& shape) {
    using Plain = py::array_t<std::remove_const_t<T>, 0>;
    require(py::isinstance<Plain>(object), "An array of a grid has the wrong type.");
    auto array = py::reinterpret_borrow<Plain>(object);
    require(Shape(array.shape(), array.shape() + array.ndim()) == shape, kMisfit);
    const auto step = [&](Index axis) -> Index {
        if (axis >= array.ndim() || array.shape(axis) == 1) return 1;
        require(array.strides(axis) % array.itemsize() == 0, kMisfit);
        return array.strides(axis) / array.itemsize();
    };
    if constexpr (std::is_const_v<T>) {
        return {array.data(), step(0), step(1), step(2)};
    } else {
        return {array.mutable_data(), step(0), step(1), step(2)};
    }
}

Tracks tracks_of(Any tracks, const Shape& shape) {
    const auto complexes = [&](const char* name) {
        return field_of<Complex>(tracks.attr(name), shape);
    };
    const auto reals = [&](const char* name) { return field_of<float>(tracks.attr(name), shape); };
    return {shape[2],
            complexes("outputs"),
            reals("variance"),
            complexes("mean"),
            reals("doubt"),
            reals("nats"),
            reals("misfit"),
            complexes("given_mean"),
            reals("given_doubt"),
            field_of<double>(tracks.attr("cycles"), {shape[0], shape[2]}),
            entries_of<double>(tracks.attr("slope"), shape[2]),
            entries_of<float>(tracks.attr("excess"), shape[2])};
}

Basis basis_of(Any basis) {
    const Matrix along = matrix_of(basis.attr("along"));
    const Matrix across = matrix_of(basis.attr("across"));
    const Indices both = vector_of<Index>(basis.attr("orders"));
    Vector<Orders> orders;
    for (std::size_t at = 0; at + 1 < both.size(); at += 2) {
        require(both[at] >= 0 && both[at] < along.cols() && both[at + 1] >= 0 &&
                    both[at + 1] < across.cols(),
                kMisfit);
        orders.push_back({both[at], both[at + 1]});
    }
    require(!orders.empty() && along.rows() > 0 && across.rows() > 0, kMisfit);
    return {along, across, std::move(orders)};
}

Vector<Step> steps_of(const py::list& given, Index width, Index subcarriers) {
    Vector<Step> steps;
    for (Any each : given) {
        const auto [first, low, high, learning, measures_noise, is_kept] =
            each.cast<std::tuple<Index, Index, Index, float, bool, bool>>();
        require(0 <= first && first <= low && low <= high && high <= first + width &&
                    first + width <= subcarriers,
                "A step lies outside its window, or that outside the grid.");
        steps.push_back({first, low, high, learning, measures_noise, is_kept});
    }
    return steps;
}

py::list run(const Strided& snapshots, Any used, Any points, Any given, Any model,
             const py::list& schedule, Any symbols) {
    const Basis basis = basis_of(model.attr("basis"));
    const Index size = basis.size();
    const auto streams = static_cast<Index>(py::len(given));
    require(snapshots.ndim() == 3 && snapshots.size() > 0 && streams > 0, kMisfit);
    const Shape shape{basis.symbols, snapshots.shape(1), streams};
    const Grid grid{field_of<const Complex>(snapshots, {shape[0], shape[1], snapshots.shape(2)}),
                    field_of<const bool>(used, {shape[0], shape[1]}), snapshots.shape(2),
                    constellation_of(points)};
    require(grid.snapshots.last_step == 1, "Each snapshot must be contiguous.");
    const Tracks tracks = tracks_of(given, shape);
    const Vector<Step> steps = steps_of(schedule, basis.width(), shape[1]);
    const bool is_fresh = model.attr("is_fresh").cast<bool>();
    const auto outputs = symbols.is_none() ? Field<Complex>{} : field_of<Complex>(symbols, shape);
    auto* entries = entries_of<Complex>(model.attr("priors"), streams * size * size);

    const Vector<Window> windows = without_gil([&] {
        Vector<Matrix> priors;
        for (Index k = 0; k < streams; ++k) {
            priors.emplace_back(View{entries + k * size * size, size, size, size, 1});
        }
        Vector<Window> kept = run_steps(grid, tracks, basis, priors, is_fresh, steps,
                                        outputs.data != nullptr ? &outputs : nullptr);
        for (Index row = 0; row < streams * size; ++row) {
            std::copy_n(priors[row / size].row(row % size), size, entries + row * size);
        }
        return kept;
    });
    py::list found;
    for (const Window& each : windows) {
        found.append(py::make_tuple(
            to_array(each.coefficients).reshape(Shape{streams, size, grid.antennas}), each.noise,
            each.excess, to_array(each.cycles).reshape(Shape{shape[0], streams}),
            to_array(each.slope)));
    }
    return found;
}

Array<Complex> sources(const Strided& given, Any random, Any start, Any constellation) {
    const View snapshots = view_of(given);
    const Matrix sketch = matrix_of(random);
    const auto directions = start.attr("directions").cast<Strided>();
    const View antennas = view_of(directions);
    const ArrayShape array = shape_of(start.attr("array"));
    const Constellation points = constellation_of(constellation);
    require(antennas.cols == snapshots.cols && antennas.rows == array.rows * array.cols &&
                sketch.cols() > 0 && sketch.cols() <= std::min(sketch.rows(), snapshots.cols) &&
                sketch.rows() <= snapshots.rows,
            kMisfit);
    const Matrix found = without_gil([&] {
        Subspace subspace = signal_subspace({snapshots, energy(snapshots)}, sketch);
        if (subspace.streams.cols() == 0) return std::move(subspace.streams);
        subspace.basis = multiply(antennas, subspace.basis);
        int steps = 0;
        Matrix filters = polar(sparse_start(subspace, Fourier(array), steps));
        return multiply(subspace.streams,
                        constant_modulus(subspace.streams, std::move(filters), points, steps));
    });
    return to_array(found.transpose());
}

py::array cosines_of(const Strided& one, const Strided& other, Any given) {
    const Batch first = batch_of(one);
    const Batch second = batch_of(other);
    const Indices lags = vector_of<Index>(given);
    require(first.count == second.count && first.first.cols == second.first.cols, kMisfit);
    for (const Index lag : lags) require(lag >= 0, "A lag must not be negative.");
    return to_array(without_gil([&] { return cosines(first, second, lags); }))
        .reshape(Shape{static_cast<Index>(lags.size()), first.count});
}

}  // namespace

void bind_grid(py::module_& module) {
    module.def("run_steps", run);
    module.def("sources", sources);
    module.def("cosines", cosines_of);
}

}  // namespace blindmimo::bindings
