// The stages that follow senders, with their twins' arguments. Its stages.py is their one user.
#include "kernel/senders/banded.h"
#include "kernel_arrays.h"

namespace blindmimo::bindings {
namespace {

py::tuple solve(const Array<Complex>& gram, const Array<float>& root, const Array<Complex>& right) {
    require(gram.ndim() == 3 && gram.size() > 0 && gram.shape(2) >= gram.shape(1),
            "The band is (times, senders, width).");
    const Index size = gram.shape(0) * gram.shape(1);
    require(root.size() == size && right.size() == size, "Each symbol needs its values.");
    const BandedSystem system{gram.data(), root.data(),   right.data(),
                              size,        gram.shape(1), gram.shape(2)};
    Array<Complex> solution({gram.shape(0), gram.shape(1)});
    Array<float> diagonal({gram.shape(0), gram.shape(1)});
    Complex* one = solution.mutable_data();
    float* other = diagonal.mutable_data();
    without_gil([&] { solve_banded(system, one, other); });
    return py::make_tuple(solution, diagonal);
}

}  // namespace

void bind_senders(py::module_& module) { module.def("solve_banded", solve); }

}  // namespace blindmimo::bindings
