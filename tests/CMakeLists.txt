# ctest installs the build under a folder of its own, and tests that copy. scripts/test runs more:
# the tests that need packages from PyPI, and those of installing.

set(stage ${CMAKE_CURRENT_BINARY_DIR}/stage)
set(staged_env "PYTHONPATH=${stage}${FULL_SITE_DIR}" PYTHONDONTWRITEBYTECODE=1)

# Naming the component keeps the real install's manifest, which root may own, untouched.
add_test(NAME stage COMMAND ${CMAKE_COMMAND} --install ${PROJECT_BINARY_DIR}
                            --component Unspecified)
add_test(NAME unstage COMMAND ${CMAKE_COMMAND} -E rm -rf ${stage})
set_tests_properties(stage PROPERTIES FIXTURES_SETUP staged ENVIRONMENT "DESTDIR=${stage}")
set_tests_properties(unstage PROPERTIES FIXTURES_CLEANUP staged)

function(add_python_test name)
    add_test(NAME ${name} COMMAND ${Python_EXECUTABLE} ${ARGN})
    set_tests_properties(${name} PROPERTIES FIXTURES_REQUIRED staged ENVIRONMENT "${staged_env}")
endfunction()

if(WITH_BLOCKS)
    add_python_test(main_job ${CMAKE_CURRENT_SOURCE_DIR}/install/main_job.py
                    ${stage}${CMAKE_INSTALL_PREFIX})
    add_python_test(loopback ${PROJECT_SOURCE_DIR}/scripts/run_flowgraph.py
                    ${stage}${CMAKE_INSTALL_FULL_DATADIR}/gnuradio/grc/blocks
                    ${PROJECT_SOURCE_DIR}/examples/loopback.grc
                    --expect [[(\n +\d +200 +0 +-[2-9]\d\.\d +0 .*){8}]]) # no user has an error
endif()

# Without pytest these fail. Leaving them out would let ctest pass with hardly anything tested.
ask_python(has_pytest "${Python_EXECUTABLE}" "import pytest, hypothesis; print('ON')")
if(NOT has_pytest)
    message(STATUS "ctest needs pytest and hypothesis: apt install python3-pytest python3-hypothesis")
endif()
set(folders kernel coding detection channels)
if(WITH_BLOCKS)
    list(APPEND folders frames test_transmission.py antennas acquisition sync blocks released)
endif()
foreach(folder IN LISTS folders)
    add_python_test(${folder} -m pytest -q -p no:cacheprovider
                    ${CMAKE_CURRENT_SOURCE_DIR}/${folder})
endforeach()
