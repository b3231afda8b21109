// The kernel's primitives and stages one by one, for the tests that hold each to its numpy twin.
// Primitives take the kernel's layout; stages take and give the numpy stages' own. Callers must
// pass shapes that agree.
#include "kernel/assignment.h"
#include "kernel/carrier.h"
#include "kernel/decisions.h"
#include "kernel/header.h"
#include "kernel/l3.h"
#include "kernel/linalg.h"
#include "kernel/modulus.h"
#include "kernel/quality.h"
#include "kernel/simd/primitives.h"
#include "kernel/sparsity.h"
#include "kernel/subspace.h"
#include "kernel_arrays.h"

namespace blindmimo::bindings {
namespace {

using Any = const py::handle&;

Take take(bool conjugate) { return conjugate ? Take::kConjugate : Take::kPlain; }

void bind_primitives(py::module_& module) {
    py::enum_<Curve>(module, "Curve", py::module_local())
        .value("conjugate", Curve::kConjugate)
        .value("cubic", Curve::kCubic)
        .value("phase", Curve::kPhase)
        .value("kurtosis", Curve::kKurtosis)
        .value("square", Curve::kSquare)
        .value("fourth", Curve::kFourth)
        .value("eighth", Curve::kEighth)
        .value("phasor", Curve::kPhasor);
    module.def("multiply", [](const Strided& a, Any b, bool conjugate_a, bool conjugate_b) {
        const View left = conjugate_a ? view_of(a).conjugate() : view_of(a);
        return to_array(multiply(left, matrix_of(b), take(conjugate_b)));
    });
    module.def("energy", [](const Strided& a) { return energy(view_of(a)); });
    module.def("column_dots", [](Any a, Any b, Index lag) {
        return to_array(column_dots(matrix_of(a), matrix_of(b), lag));
    });
    module.def("column_sums", [](Any a) { return to_array(column_sums(matrix_of(a))); });
    module.def("combine_columns", [](Any a, Any alpha, Any b, Any beta) {
        return to_array(combine_columns(matrix_of(a), vector_of<Complex>(alpha), matrix_of(b),
                                        vector_of<Complex>(beta)));
    });
    module.def("entry_product", [](Any a, Any b, bool conjugate_b) {
        return to_array(entry_product(matrix_of(a), matrix_of(b), take(conjugate_b)));
    });
    module.def("apply", [](Curve curve, Any a) { return to_array(apply(curve, matrix_of(a))); });
    module.def("soft_decisions", [](Any outputs, Any points, Any variance) {
        const SoftDecisions soft = soft_decisions(transpose_of(outputs), constellation_of(points),
                                                  vector_of<float>(variance), true);
        return py::make_tuple(to_array(soft.mean.transpose()), to_array(soft.error),
                              to_array(soft.doubt), to_array(soft.power), to_array(soft.likelihood),
                              to_array(soft.slope));
    });
}

void bind_algebra(py::module_& module) {
    module.def("orthonormalize", [](Any a) {
        const Orthonormal parts = orthonormalize(matrix_of(a));
        return py::make_tuple(to_array(parts.basis), to_array(parts.factor));
    });
    module.def("principal", [](const Strided& signals, Index rank) {
        const Principal found = principal(view_of(signals), rank);
        return py::make_tuple(to_array(found.basis), to_array(found.powers));
    });
    module.def("ridge_inverse", [](Any gram, float share) {
        return to_array(ridge_inverse(matrix_of(gram), share));
    });
    module.def("polar", [](Any a) { return to_array(polar(matrix_of(a))); });
    module.def("linear_assignment", [](const Array<double>& cost) {
        return to_array(linear_assignment(vector_of<double>(cost), cost.shape(0), cost.shape(1)));
    });
}

void bind_refined(py::module_& module) {
    module.def("signal_subspace", [](const Strided& frame, Any sketch) {
        const View snapshots = view_of(frame).transpose();
        const Subspace found = signal_subspace({snapshots, energy(snapshots)}, matrix_of(sketch));
        return py::make_tuple(to_array(found.basis), to_array(found.factor.transpose()),
                              to_array(found.streams.transpose()), found.noise_power);
    });
    module.def("sparse_start", [](Any given, Any array) {
        const Subspace subspace{matrix_of(given.attr("basis")), transpose_of(given.attr("factor")),
                                transpose_of(given.attr("streams")), 0, 0};
        int steps = 0;
        const Matrix filters = sparse_start(subspace, Fourier(shape_of(array)), steps);
        return py::make_tuple(to_array(filters.transpose()), steps);
    });
    module.def("constant_modulus", [](Any streams, Any start, Any points) {
        int steps = 0;
        const Matrix filters = constant_modulus(transpose_of(streams), transpose_of(start),
                                                constellation_of(points), steps);
        return py::make_tuple(to_array(filters.transpose()), steps);
    });
    module.def("find_frequency", [](Any given, Any points, double max_cfo) {
        const Matrix outputs = transpose_of(given);
        return to_array(find_frequency(outputs, constellation_of(points), max_cfo,
                                       frequency_search(outputs.rows())));
    });
    module.def("find_phase", [](Any outputs, Any points) {
        return to_array(find_phase(transpose_of(outputs), constellation_of(points)));
    });
    module.def("fit_decisions", [](Any streams, Any filters, Any cfo, Any points, bool follow_cfo) {
        int steps = 0;
        const Fit fit =
            fit_decisions(transpose_of(streams), transpose_of(filters), vector_of<float>(cfo),
                          constellation_of(points), follow_cfo, steps);
        return py::make_tuple(to_array(fit.filters.transpose()), to_array(fit.cfo),
                              to_array(fit.variance), steps);
    });
    module.def("error_variance", [](Any outputs, Any points) {
        return to_array(error_variance(transpose_of(outputs), constellation_of(points)));
    });
    module.def("by_header", [](Any symbols, Any error, Any layout, bool rotate) {
        const Names names =
            by_header(transpose_of(symbols), vector_of<float>(error), layout_of(layout), rotate);
        return py::make_tuple(to_array(names.users), to_array(names.rotations));
    });
}

void bind_paper(py::module_& module) {
    module.def("precondition", [](Any beams, Any start) {
        return to_array(precondition(transpose_of(beams), matrix_of(start)).transpose());
    });
    module.def("rounding", [](Any beams, Any estimate) {
        return to_array(rounding(transpose_of(beams), matrix_of(estimate)));
    });
}

}  // namespace

void bind_parts(py::module_& module) {
    bind_primitives(module);
    bind_algebra(module);
    bind_refined(module);
    bind_paper(module);
}

}  // namespace blindmimo::bindings
