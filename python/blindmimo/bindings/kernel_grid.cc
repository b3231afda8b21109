// The grid detector's stages, with their twins' arguments. Its stages.py is their one user.
#include "kernel/grid/equalising.h"
#include "kernel_arrays.h"

namespace blindmimo::bindings {
namespace {

using Given = const Array<Complex>&;

// An array as a matrix, with its first `axes` axes as the rows.
View flat(Given array, py::ssize_t axes = 1) {
    require(array.ndim() > axes && array.size() > 0, "An array lacks an axis, or is empty.");
    Index rows = 1;
    for (py::ssize_t axis = 0; axis < axes; ++axis) rows *= array.shape(axis);
    return {array.data(), rows, array.size() / rows, array.size() / rows, 1};
}

View sized(const View& view, Index rows, Index cols) {
    require(view.rows == rows && view.cols == cols, "The arrays of a window do not fit together.");
    return view;
}

// An (n, ...) array with its elements in the columns.
Matrix by_element(Given array, Index elements, Index values) {
    return Matrix(sized(flat(array), elements, values).transpose());
}

ChannelFit fit_of(Given coefficients, Given covariance) {
    const View rows = flat(coefficients, 2);
    return {Matrix(rows), Matrix(sized(flat(covariance), rows.rows, rows.rows)), 0};
}

Equations equations_of(Given gram, Given matched) {
    const View rows = flat(matched);
    return {by_element(gram, rows.rows, rows.cols * rows.cols), Matrix(rows.transpose())};
}

Estimates estimates_of(Given mean, Given variance, const Equations& equations) {
    const Matrix& like = equations.matched;
    return {by_element(mean, like.cols(), like.rows()),
            by_element(variance, like.cols(), like.rows())};
}

Array<float> real_parts(const View& view) {
    Array<float> array({view.rows, view.cols});
    float* entries = array.mutable_data();
    for (Index i = 0; i < view.rows; ++i) {
        for (Index j = 0; j < view.cols; ++j) entries[i * view.cols + j] = view(i, j).real();
    }
    return array;
}

py::tuple fit(Given snapshots, Given sent, Given doubt, Given basis, Given priors) {
    const View symbols = flat(sent);
    const Index size = flat(basis).cols;
    const View seen = sized(flat(snapshots), symbols.rows, flat(snapshots).cols);
    const View doubts = sized(flat(doubt), symbols.rows, symbols.cols);
    const View shapes = sized(flat(basis), symbols.rows, size);
    const View before = sized(flat(priors, 2), symbols.cols * size, size);
    const ChannelFit found = without_gil(
        [&] { return fit_channel(Matrix(seen), symbols, doubts, Matrix(shapes), before); });
    return py::make_tuple(to_array(found.coefficients), to_array(found.covariance), found.taps);
}

Array<Complex> learn(Given priors, Given coefficients, Given covariance, const py::handle& orders) {
    const ChannelFit fit = fit_of(coefficients, covariance);
    const Reals sums = vector_of<float>(orders);
    const View before = sized(flat(priors, 2), fit.covariance.rows(), coefficients.shape(1));
    require(static_cast<Index>(sums.size()) == before.cols, "Each polynomial needs an order.");
    return to_array(without_gil([&] { return learnt_priors(before, fit, sums); }));
}

py::tuple equate(Given snapshots, Given sent, Given carriers, Given basis, Given coefficients,
                 Given covariance) {
    const ChannelFit fit = fit_of(coefficients, covariance);
    const Index count = flat(snapshots).rows;
    const Matrix seen = by_element(snapshots, count, fit.coefficients.cols());
    const View symbols = sized(flat(sent), count, coefficients.shape(0)).transpose();
    const Matrix turning = by_element(carriers, count, coefficients.shape(0));
    const Matrix shapes = by_element(basis, count, coefficients.shape(1));
    const Equations found =
        without_gil([&] { return normal_equations(seen, symbols, turning, shapes, fit); });
    return py::make_tuple(to_array(found.gram.transpose()), to_array(found.matched.transpose()));
}

py::tuple filter(Given gram, Given matched, Given mean, Given doubt) {
    const Equations equations = equations_of(gram, matched);
    const Estimates given = estimates_of(mean, doubt, equations);
    const Estimates found =
        without_gil([&] { return filtered(equations, given.mean, given.variance); });
    return py::make_tuple(to_array(found.mean.transpose()), real_parts(found.variance.transpose()));
}

py::tuple decisions(Given gram, Given matched, Given mean, Given doubt, const py::handle& before,
                    const py::handle& constellation) {
    const Equations equations = equations_of(gram, matched);
    const Estimates given = estimates_of(mean, doubt, equations);
    const Constellation points = constellation_of(constellation);
    Reals excess = vector_of<float>(before);
    require(static_cast<Index>(excess.size()) == given.mean.rows(), "Each stream needs an excess.");
    const Decisions found = without_gil([&] { return decide(equations, given, excess, points); });
    return py::make_tuple(
        to_array(found.outputs.mean.transpose()), real_parts(found.outputs.variance.transpose()),
        to_array(found.sent.mean.transpose()), real_parts(found.sent.variance.transpose()),
        real_parts(found.nats.transpose()), real_parts(found.misfit.transpose()), to_array(excess));
}

}  // namespace

void bind_grid(py::module_& module) {
    module.def("fit_channel", fit);
    module.def("learnt_priors", learn);
    module.def("normal_equations", equate);
    module.def("filtered", filter);
    module.def("decide", decisions);
}

}  // namespace blindmimo::bindings
