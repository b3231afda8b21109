# Chooses the Python to build for, decides whether the blocks are built (WITH_BLOCKS), and finds
# GNU Radio and a pybind11 for each extension.

# What `code` prints in the given Python, or nothing if it fails there.
function(ask_python answer python code)
    execute_process(COMMAND ${python} -c "${code}" OUTPUT_VARIABLE output
                    OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    set(${answer} "${output}" PARENT_SCOPE)
endfunction()

# Prints the ABI tag of a Python for which GNU Radio's bindings were built. They are not
# imported: that fails under numpy 2, which has no bearing on the build.
set(gnuradio_abi_code "
import importlib.util, pathlib, sysconfig
folder = pathlib.Path(importlib.util.find_spec('gnuradio.gr').origin).parent
if (folder / ('gr_python' + sysconfig.get_config_var('EXT_SUFFIX'))).exists():
    print(sysconfig.get_config_var('SOABI'))")

function(require_gnuradio accepted python)
    ask_python(abi "${python}" "${gnuradio_abi_code}")
    if(NOT abi)
        set(${accepted} FALSE PARENT_SCOPE)
    endif()
endfunction()

# The first python3 on the PATH is often pyenv's or conda's. And pip, which chooses the Python
# itself, hides GNU Radio from it through PYTHONPATH while it builds.
block()
    set(pythonpath "$ENV{PYTHONPATH}")
    get_filename_component(chosen_dir "${Python_EXECUTABLE}" DIRECTORY)
    find_program(GNURADIO_PYTHON python3 HINTS ${chosen_dir} VALIDATOR require_gnuradio)
    if(NOT GNURADIO_PYTHON AND SKBUILD)
        unset(ENV{PYTHONPATH})
        find_program(GNURADIO_PYTHON python3 HINTS ${chosen_dir} VALIDATOR require_gnuradio)
    endif()
    if(GNURADIO_PYTHON)
        ask_python(abi "${GNURADIO_PYTHON}" "${gnuradio_abi_code}")
        set(gnuradio_abi "${abi}" PARENT_SCOPE)
    endif()
    set(ENV{PYTHONPATH} "${pythonpath}")
endblock()

if(NOT Python_EXECUTABLE)
    if(PYTHON_EXECUTABLE) # the spelling that other GNU Radio modules use
        set(Python_EXECUTABLE "${PYTHON_EXECUTABLE}")
    elseif(GNURADIO_PYTHON)
        set(Python_EXECUTABLE "${GNURADIO_PYTHON}")
    endif()
endif()
find_package(Python 3.10 COMPONENTS Interpreter Development.Module)
if(NOT Python_FOUND)
    message(FATAL_ERROR "Python 3.10 or later is needed, with its headers: apt install python3-dev")
endif()

if(NOT BLINDMIMO_BLOCKS STREQUAL "AUTO")
    set(WITH_BLOCKS ${BLINDMIMO_BLOCKS})
elseif("${gnuradio_abi}" STREQUAL "${Python_SOABI}")
    set(WITH_BLOCKS ON)
else()
    set(WITH_BLOCKS OFF)
    message(WARNING "There is no GNU Radio for ${Python_EXECUTABLE}, so Detector and the command "
                    "are built without the blocks. For those: apt install gnuradio gnuradio-dev, "
                    "and build with GNU Radio's Python.")
endif()

if(WITH_BLOCKS)
    set(ENABLE_PYTHON OFF CACHE INTERNAL "Keeps GNU Radio from choosing a Python of its own")
    find_package(Gnuradio 3.10 CONFIG QUIET)
    if(NOT Gnuradio_FOUND)
        message(FATAL_ERROR "The blocks need the headers of GNU Radio 3.10: apt install "
                            "gnuradio-dev. Or leave the blocks out with -DBLINDMIMO_BLOCKS=OFF.")
    endif()
    # The blocks share types with GNU Radio's bindings, so they need the very same pybind11: the
    # one installed beside GNU Radio's headers.
    get_target_property(gnuradio_include gnuradio::gnuradio-runtime INTERFACE_INCLUDE_DIRECTORIES)
    find_path(BLOCKS_PYBIND11_DIR pybind11/pybind11.h HINTS ${gnuradio_include} NO_CMAKE_PATH)
    if(NOT BLOCKS_PYBIND11_DIR)
        message(FATAL_ERROR "The blocks need GNU Radio's pybind11: apt install pybind11-dev")
    endif()
endif()

# The kernel shares no types, and takes the Python's own pybind11 if it has one. pip supplies a
# recent one, with which the kernel works under numpy 2 as well as numpy 1.
ask_python(KERNEL_PYBIND11_DIR "${Python_EXECUTABLE}"
           "import pybind11; print(pybind11.get_include())")
if(NOT EXISTS "${KERNEL_PYBIND11_DIR}/pybind11/pybind11.h")
    find_path(SYSTEM_PYBIND11_DIR pybind11/pybind11.h)
    if(NOT SYSTEM_PYBIND11_DIR)
        message(FATAL_ERROR "The kernel needs pybind11: apt install pybind11-dev")
    endif()
    set(KERNEL_PYBIND11_DIR "${SYSTEM_PYBIND11_DIR}")
endif()

# lib/kernel finds these itself, but would stop at the first, and name no package.
find_package(Eigen3 QUIET NO_MODULE)
find_package(PkgConfig QUIET)
if(PkgConfig_FOUND)
    pkg_check_modules(KERNEL_LIBRARIES QUIET libhwy fftw3f)
endif()
if(NOT Eigen3_FOUND OR NOT KERNEL_LIBRARIES_FOUND)
    message(FATAL_ERROR "The kernel needs Eigen, Highway and FFTW: "
                        "apt install libeigen3-dev libhwy-dev libfftw3-dev pkg-config")
endif()
