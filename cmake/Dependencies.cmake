# Decides whether the blocks are built (WITH_BLOCKS), and finds the libraries and a pybind11 for
# each extension, all from the same installation as the chosen Python's.

# Ends the configuration, and says how this kind of system gets what is missing.
function(stop_for what debian_packages conda_packages)
    if(conda_prefix)
        set(remedy "conda install -c conda-forge ${conda_packages}")
    else()
        set(remedy "apt install ${debian_packages}")
    endif()
    message(FATAL_ERROR "${what}: ${remedy}" ${ARGN})
endfunction()

# A machine can have two GNU Radios. The headers must be those of the one that Python imports.
list(APPEND CMAKE_PREFIX_PATH ${conda_prefix})
if(gnuradio_package MATCHES "^(.+)/lib(64)?/python[^/]*/[a-z]+-packages/gnuradio/gr$")
    set(gnuradio_prefix "${CMAKE_MATCH_1}")
endif()

if(NOT BLINDMIMO_BLOCKS STREQUAL "AUTO")
    set(WITH_BLOCKS ${BLINDMIMO_BLOCKS})
elseif(gnuradio_package)
    set(WITH_BLOCKS ON)
else()
    set(WITH_BLOCKS OFF)
    message(WARNING "There is no GNU Radio for ${Python_EXECUTABLE}, so Detector and the command "
                    "are built without the blocks. For those, install GNU Radio and build with "
                    "its Python: see docs/install.md.")
endif()

if(WITH_BLOCKS)
    set(ENABLE_PYTHON OFF CACHE INTERNAL "Keeps GNU Radio from choosing a Python of its own")
    find_package(Gnuradio 3.10 CONFIG QUIET HINTS ${gnuradio_prefix})
    if(NOT Gnuradio_FOUND)
        stop_for("The blocks need the headers of GNU Radio 3.10 and Boost" gnuradio-dev
                 "gnuradio libboost-devel" ". Or leave the blocks out with -DBLINDMIMO_BLOCKS=OFF.")
    endif()
    # The blocks share types with GNU Radio's bindings, so they need the very same pybind11: the
    # one installed beside GNU Radio's headers.
    get_target_property(gnuradio_include gnuradio::gnuradio-runtime INTERFACE_INCLUDE_DIRECTORIES)
    find_path(BLOCKS_PYBIND11_DIR pybind11/pybind11.h HINTS ${gnuradio_include} NO_CMAKE_PATH)
    if(NOT BLOCKS_PYBIND11_DIR)
        stop_for("The blocks need GNU Radio's pybind11" pybind11-dev pybind11)
    endif()
    # They also need the same name for its ABI, parts of which conda-forge's GNU Radio leaves blank.
    file(READ "${Gnuradio_DIR}/GrPybind.cmake" gnuradio_pybind11_rules)
    string(REGEX MATCHALL "PYBIND11_[A-Z_]+=\"\"" BLOCKS_PYBIND11_DEFINITIONS
           "${gnuradio_pybind11_rules}")
endif()

# The kernel shares no types, and takes the Python's own pybind11 if it has one. pip supplies a
# recent one, with which the kernel works under numpy 2 as well as numpy 1.
ask_python(KERNEL_PYBIND11_DIR "${Python_EXECUTABLE}"
           "import pybind11; print(pybind11.get_include())")
if(NOT EXISTS "${KERNEL_PYBIND11_DIR}/pybind11/pybind11.h")
    find_path(SYSTEM_PYBIND11_DIR pybind11/pybind11.h)
    if(NOT SYSTEM_PYBIND11_DIR)
        stop_for("The kernel needs pybind11" pybind11-dev pybind11)
    endif()
    set(KERNEL_PYBIND11_DIR "${SYSTEM_PYBIND11_DIR}")
endif()

# lib/kernel finds these itself, but would stop at the first, and name no package.
find_package(Eigen3 QUIET NO_MODULE) # asked for 3.4, Eigen 5 would refuse
find_package(PkgConfig QUIET)
if(PkgConfig_FOUND)
    pkg_check_modules(KERNEL_LIBRARIES QUIET libhwy fftw3f)
endif()
if(NOT Eigen3_VERSION VERSION_GREATER_EQUAL 3.4 OR NOT KERNEL_LIBRARIES_FOUND)
    stop_for("The kernel needs Eigen 3.4 or later, Highway and FFTW"
             "libeigen3-dev libhwy-dev libfftw3-dev pkg-config" "eigen libhwy fftw pkg-config")
endif()
