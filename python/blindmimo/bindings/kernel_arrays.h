// Between numpy's arrays and the kernel's matrices.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <stdexcept>

#include "kernel/layout.h"

namespace blindmimo::bindings {

namespace py = pybind11;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Strided = py::array_t<Complex, 0>;

inline void require(bool holds, const char* message) {
    if (!holds) throw std::invalid_argument(message);
}

template <class Task>
auto without_gil(const Task& task) {
    const py::gil_scoped_release released;
    return task();
}

// An axis's step in entries. numpy leaves the stride of an axis of length one arbitrary.
inline Index step_of(const Strided& array, py::ssize_t axis) {
    constexpr auto kSize = static_cast<Index>(sizeof(Complex));
    if (array.shape(axis) <= 1) return 1;
    require(array.strides(axis) % kSize == 0, "The strides must be whole samples.");
    return array.strides(axis) / kSize;
}

inline View view_of(const Strided& array) {
    require(array.ndim() == 2, "A matrix has two axes.");
    return {array.data(), array.shape(0), array.shape(1), step_of(array, 0), step_of(array, 1)};
}

// The matrices of an (N, rows, cols) array, which must outlive them. Reading them needs no GIL.
inline Batch batch_of(const Strided& array) {
    require(array.ndim() == 3, "A batch of matrices has three axes.");
    const View first{array.data(), array.shape(1), array.shape(2), step_of(array, 1),
                     step_of(array, 2)};
    return {first, array.shape(0), step_of(array, 0)};
}

// The entries of one of a result's arrays, which must be contiguous and of the size expected.
template <class T>
T* entries_of(const py::handle& object, Index size) {
    require(py::isinstance<py::array_t<T, py::array::c_style>>(object),
            "A result array has the wrong type or order.");
    auto array = py::reinterpret_borrow<py::array_t<T, py::array::c_style>>(object);
    require(array.size() == size, "A result array has the wrong size.");
    return array.mutable_data();
}

inline Matrix matrix_of(const py::handle& object) {
    return Matrix(view_of(Strided(object.cast<Array<Complex>>())));
}

inline Matrix transpose_of(const py::handle& object) { return matrix_of(object.attr("T")); }

template <class T>
Vector<T> vector_of(const py::handle& object) {
    const auto array = object.cast<Array<T>>();
    return Vector<T>(array.data(), array.data() + array.size());
}

inline Array<Complex> to_array(const View& view) {
    Array<Complex> array({view.rows, view.cols});
    Complex* entries = array.mutable_data();
    for (Index i = 0; i < view.rows; ++i) {
        for (Index j = 0; j < view.cols; ++j) entries[i * view.cols + j] = view(i, j);
    }
    return array;
}

template <class T>
Array<T> to_array(const Vector<T>& values) {
    return Array<T>(static_cast<py::ssize_t>(values.size()), values.data());
}

inline Constellation constellation_of(const py::handle& points) {
    return {static_cast<int>(py::len(points.attr("points"))), points.attr("symmetry").cast<int>(),
            points.attr("gap").cast<float>(), points.attr("kurtosis").cast<float>()};
}

inline FrameLayout layout_of(const py::handle& layout) {
    return {constellation_of(layout.attr("constellation")), transpose_of(layout.attr("headers"))};
}

inline ArrayShape shape_of(const py::handle& array) {
    const auto sides = array.cast<py::sequence>();
    return {sides[0].cast<Index>(), sides[1].cast<Index>()};
}

// Adds the primitives and stages one by one, for the tests that hold each to its numpy twin.
void bind_parts(py::module_& module);
// Adds the single carrier's front-end stages.
void bind_front_end(py::module_& module);
// Adds the grid detector's stages.
void bind_grid(py::module_& module);
// Adds the decoders.
void bind_coding(py::module_& module);
// Adds the separator's passes.
void bind_cells(py::module_& module);
// Adds the loop.
void bind_tracking(py::module_& module);
// Adds the loop on OFDM slots.
void bind_ofdm(py::module_& module);

}  // namespace blindmimo::bindings
