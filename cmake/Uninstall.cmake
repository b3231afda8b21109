# `make uninstall`: removes what the last `make install` from this build folder put in place.

if(NOT EXISTS install_manifest.txt)
    message(FATAL_ERROR "Nothing has been installed from this build folder.")
endif()
file(STRINGS install_manifest.txt installed ENCODING UTF-8)
# The package's folder goes whole: left with its byte code, it would import as an empty package.
# The manifest says where it is, since the prefix may have changed after the install.
list(TRANSFORM installed REPLACE "(/gnuradio/blindmimo)/__init__\\.py$" "\\1")
foreach(path IN LISTS installed)
    message(STATUS "Removing: $ENV{DESTDIR}${path}")
    execute_process(COMMAND ${CMAKE_COMMAND} -E rm -rf "$ENV{DESTDIR}${path}"
                    COMMAND_ERROR_IS_FATAL ANY)
endforeach()
