# Chooses the Python to build for, and finds what goes with it: the folder of its GNU Radio
# (gnuradio_package), and the prefix of its conda environment (conda_prefix). Each may be empty.

# What `code` prints in the given Python, or nothing if it fails there.
function(ask_python answer python code)
    execute_process(COMMAND ${python} -c "${code}" OUTPUT_VARIABLE output
                    OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
    set(${answer} "${output}" PARENT_SCOPE)
endfunction()

# Prints the folder of GNU Radio's bindings, if they were built for this Python. They are not
# imported: that can fail under numpy 2, which has no bearing on the build.
set(gnuradio_package_code "
import importlib.util, pathlib, sysconfig
folder = pathlib.Path(importlib.util.find_spec('gnuradio.gr').origin).parent
if (folder / ('gr_python' + sysconfig.get_config_var('EXT_SUFFIX'))).exists():
    print(folder)")

function(require_gnuradio accepted python)
    ask_python(folder "${python}" "${gnuradio_package_code}")
    if(NOT folder)
        set(${accepted} FALSE PARENT_SCOPE)
    endif()
endfunction()

if(NOT Python_EXECUTABLE AND PYTHON_EXECUTABLE) # the spelling that other GNU Radio modules use
    set(Python_EXECUTABLE "${PYTHON_EXECUTABLE}")
elseif(NOT Python_EXECUTABLE) # the first python3 on the PATH often has no GNU Radio
    find_program(GNURADIO_PYTHON python3 VALIDATOR require_gnuradio)
    if(GNURADIO_PYTHON)
        set(Python_EXECUTABLE "${GNURADIO_PYTHON}")
    endif()
endif()
find_package(Python 3.10 COMPONENTS Interpreter Development.Module)
if(NOT Python_FOUND)
    message(FATAL_ERROR "Python 3.10 or later is needed, with its headers: apt install python3-dev")
endif()

ask_python(gnuradio_package "${Python_EXECUTABLE}" "${gnuradio_package_code}")
if(NOT gnuradio_package)
    # Build tools hide GNU Radio: pip through PYTHONPATH, and others in a bare venv. So ask the
    # Python behind the venv too, but no other, whose GNU Radio this one could not load.
    ask_python(base_python "${Python_EXECUTABLE}" "import sys; print(sys._base_executable)")
    ask_python(gnuradio_package "${base_python};-E" "${gnuradio_package_code}")
endif()

ask_python(conda_prefix "${Python_EXECUTABLE}" "
import os, sys
if os.path.isdir(os.path.join(sys.base_prefix, 'conda-meta')):
    print(sys.base_prefix)")
