// The extension `_kernel`. It is private to detection/native.py and the front end's stages.py.
#include <pybind11/stl.h>

#include "kernel/batch.h"
#include "kernel/carrier.h"
#include "kernel/simd/primitives.h"
#include "kernel/spectral.h"
#include "kernel/stopwatch.h"
#include "kernel_arrays.h"

namespace blindmimo::bindings {
namespace {

class Method {
public:
    Method(Settings settings, const py::handle& given)
        : settings_(std::move(settings)),
          antennas_(shape_of(given.attr("array")).rows * shape_of(given.attr("array")).cols),
          users_(given.attr("layout").attr("users").cast<Index>()),
          frame_len_(given.attr("layout").attr("frame_len").cast<Index>()) {}

    // Fills the `blank_arrays` of streams.py from (N, M, T) frames.
    void detect(const Strided& frames, const py::dict& result, int threads) const {
        require(frames.ndim() == 3 && frames.shape(1) == antennas_ && frames.shape(2) == frame_len_,
                "The frames must be (N, M, T).");
        const Batch batch = batch_of(frames).transpose();
        const Index count = batch.count;
        const Index each = count * users_;
        Results results{
            entries_of<Complex>(result["symbols"].attr("swapaxes")(1, 2), each * frame_len_),
            entries_of<bool>(result["active"], each),
            entries_of<float>(result["sinr_db"], each),
            entries_of<Complex>(result["channel"], each * antennas_),
            result.contains("filters")
                ? entries_of<Complex>(result["filters"].attr("swapaxes")(1, 2), each * antennas_)
                : nullptr,
            entries_of<float>(result["cfo"], each),
            entries_of<double>(result["noise_power"], count),
            entries_of<std::int32_t>(result["taps"], count),
            entries_of<std::int32_t>(result["iterations"], count),
            entries_of<bool>(result["converged"], count),
            nullptr,
            nullptr,
            users_,
            0};
        if (result.contains("objective")) {
            results.steps = result["objective"].cast<py::array>().shape(1);
            results.objective = entries_of<double>(result["objective"], count * results.steps);
            results.optimality = entries_of<double>(result["optimality"], count * results.steps);
        }
        const py::gil_scoped_release released;
        detect_batch(settings_, batch, results, threads);
    }

private:
    Settings settings_;
    Index antennas_;
    Index users_;
    Index frame_len_;
};

Method refined_method(const py::handle& given) {
    RefinedSettings settings{
        layout_of(given.attr("layout")),      Fourier(shape_of(given.attr("array"))),
        given.attr("max_cfo").cast<double>(), std::nullopt,
        matrix_of(given.attr("sketch")),      {}};
    if (settings.max_cfo > 0) {
        settings.frequency_search =
            frequency_search(given.attr("layout").attr("frame_len").cast<Index>());
    }
    for (const py::handle random : given.attr("restarts")) {
        settings.restarts.push_back(transpose_of(random));
    }
    return {std::move(settings), given};
}

Method paper_method(const py::handle& given) {
    return {
        PaperSettings{layout_of(given.attr("layout")), Fourier(shape_of(given.attr("array"))),
                      matrix_of(given.attr("start")), vector_of<float>(given.attr("weights")),
                      given.attr("precondition").cast<bool>(), given.attr("rounding").cast<bool>(),
                      given.attr("steps").cast<int>(), given.attr("tolerance").cast<double>()},
        given};
}

void polar_in_place(py::array_t<std::complex<double>, py::array::c_style> matrix) {
    require(matrix.ndim() == 2 && matrix.size() > 0, "A matrix has two axes, and entries.");
    std::complex<double>* entries = matrix.mutable_data();
    const Index rows = matrix.shape(0);
    const Index cols = matrix.shape(1);
    const py::gil_scoped_release released;
    polar_by_svd(entries, rows, cols);
}

py::dict stage_seconds() {
    py::dict seconds;
    const auto taken = take_stage_seconds();
    for (std::size_t i = 0; i < taken.size(); ++i) seconds[kStageNames[i]] = taken[i];
    return seconds;
}

}  // namespace
}  // namespace blindmimo::bindings

PYBIND11_MODULE(_kernel, module) {
    namespace py = pybind11;
    namespace bindings = blindmimo::bindings;
    py::class_<bindings::Method>(module, "Method", py::module_local())
        .def_static("refined", bindings::refined_method)
        .def_static("l3", bindings::paper_method)
        .def("detect", &bindings::Method::detect, py::arg("frames").noconvert(), py::arg("result"),
             py::arg("threads"));
    module.def("polar_in_place", bindings::polar_in_place, py::arg("matrix").noconvert());
    module.def("take_stage_seconds", bindings::stage_seconds);
    module.def("simd_targets", blindmimo::simd_targets);
    module.def("simd_target", blindmimo::simd_target);
    module.def("use_simd_target", blindmimo::use_simd_target);
    bindings::bind_front_end(module);
    py::module_ grid = module.def_submodule("grid");
    bindings::bind_grid(grid);
    py::module_ coding = module.def_submodule("coding");
    bindings::bind_coding(coding);
    py::module_ cells = module.def_submodule("cells");
    bindings::bind_cells(cells);
    py::module_ tracking = module.def_submodule("tracking");
    bindings::bind_tracking(tracking);
    py::module_ ofdm = module.def_submodule("ofdm");
    bindings::bind_ofdm(ofdm);
    py::module_ parts = module.def_submodule("parts");
    bindings::bind_parts(parts);
}
