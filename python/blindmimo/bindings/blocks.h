#pragma once

#include <pybind11/pybind11.h>

namespace gr::blindmimo {

void bind_gateway(pybind11::module& module);

}  // namespace gr::blindmimo
