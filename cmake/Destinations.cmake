# Where each part is installed: PACKAGE_DIR, LIBRARY_DIR and DATA_DIR.

if(conda_prefix) # whose Python and GRC look only there
    if(CMAKE_INSTALL_PREFIX_INITIALIZED_TO_DEFAULT)
        set_property(CACHE CMAKE_INSTALL_PREFIX PROPERTY VALUE "${conda_prefix}")
    endif()
    set(CMAKE_INSTALL_LIBDIR lib CACHE PATH "Where libraries go")
endif()
include(GNUInstallDirs)
# Libraries from outside the system's folders, such as conda's, are found where they were linked.
set(CMAKE_INSTALL_RPATH_USE_LINK_PATH ON)

if(SKBUILD)
    # A wheel carries the blocks' library inside the package. It must not bring a
    # gnuradio/__init__.py, which would hide GNU Radio's.
    set(PACKAGE_DIR gnuradio/blindmimo)
    set(LIBRARY_DIR ${PACKAGE_DIR})
    set(DATA_DIR "${SKBUILD_DATA_DIR}/share")
    set(LIBRARY_FROM_PACKAGE .)
    return()
endif()

# Debian searches dist-packages under /usr/local and site-packages under ~/.local, so ask Python.
ask_python(searched_dir "${Python_EXECUTABLE}" "
import os, site
for folder in [*site.getsitepackages(), site.getusersitepackages()]:
    relative = os.path.relpath(folder, r'''${CMAKE_INSTALL_PREFIX}''')
    if relative.startswith('lib'):
        print(relative)
        break")

set(GR_PYTHON_DIR "" CACHE STRING "Where gnuradio/blindmimo goes; empty to choose by the prefix")
if(GR_PYTHON_DIR)
    set(SITE_DIR "${GR_PYTHON_DIR}")
elseif(searched_dir)
    set(SITE_DIR "${searched_dir}")
else()
    set(SITE_DIR lib/python${Python_VERSION_MAJOR}.${Python_VERSION_MINOR}/site-packages)
endif()
cmake_path(ABSOLUTE_PATH SITE_DIR BASE_DIRECTORY "${CMAKE_INSTALL_PREFIX}"
           OUTPUT_VARIABLE FULL_SITE_DIR)

set(PACKAGE_DIR "${SITE_DIR}/gnuradio/blindmimo")
set(FULL_PACKAGE_DIR "${FULL_SITE_DIR}/gnuradio/blindmimo")
set(LIBRARY_DIR "${CMAKE_INSTALL_LIBDIR}")
set(DATA_DIR "${CMAKE_INSTALL_DATADIR}")
file(RELATIVE_PATH LIBRARY_FROM_PACKAGE "${FULL_PACKAGE_DIR}" "${CMAKE_INSTALL_FULL_LIBDIR}")
