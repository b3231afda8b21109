cmake_minimum_required(VERSION 3.25)

file(STRINGS python/blindmimo/__init__.py version_line REGEX "^__version__ = ")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(gr-blindmimo VERSION ${version} LANGUAGES CXX)

set(BLINDMIMO_BLOCKS AUTO CACHE STRING "Build the blocks: ON, OFF, or AUTO (if GNU Radio is there)")
set_property(CACHE BLINDMIMO_BLOCKS PROPERTY STRINGS AUTO ON OFF)
option(BLINDMIMO_SANITIZE "Build with ASan, UBSan and assertions" OFF)

if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Release, RelWithDebInfo or Debug" FORCE)
endif()
set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
add_compile_options(-Wall -Wextra)
if(BLINDMIMO_SANITIZE)
    # -O1, because instrumented Eigen takes several times as long to compile at -O3.
    add_compile_options(-fsanitize=address,undefined -fno-sanitize-recover=all
                        -fno-omit-frame-pointer -O1 -g1 -UNDEBUG -D_GLIBCXX_ASSERTIONS)
    add_link_options(-fsanitize=address,undefined)
endif()

include(cmake/ChoosePython.cmake)
include(cmake/Dependencies.cmake)
include(cmake/Destinations.cmake)

add_subdirectory(lib/kernel)
if(WITH_BLOCKS)
    add_subdirectory(lib/blocks)
    include(cmake/InstallBlocks.cmake)
endif()
add_subdirectory(python)

if(NOT SKBUILD)
    add_custom_target(uninstall
                      COMMAND ${CMAKE_COMMAND} -P ${PROJECT_SOURCE_DIR}/cmake/Uninstall.cmake)
    enable_testing()
    add_subdirectory(tests)
endif()
