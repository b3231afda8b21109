add_subdirectory(blindmimo/bindings)

install(DIRECTORY blindmimo/ DESTINATION ${PACKAGE_DIR} FILES_MATCHING PATTERN "*.py"
        PATTERN "*.txt" PATTERN "bindings" EXCLUDE PATTERN "__pycache__" EXCLUDE)

if(SKBUILD) # pip makes the command from pyproject.toml
    return()
endif()

file(RELATIVE_PATH SITE_FROM_COMMAND "${CMAKE_INSTALL_FULL_BINDIR}" "${FULL_SITE_DIR}")
configure_file(command.py.in command @ONLY)
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/command TYPE BIN RENAME blindmimo)

if(NOT CMAKE_INSTALL_PREFIX MATCHES "^/usr(/local)?/?$"
   AND NOT CMAKE_INSTALL_PREFIX STREQUAL conda_prefix)
    install(CODE "message([[
Python and GRC may not look under ${CMAKE_INSTALL_PREFIX}. To use this copy:
  export PATH=\"${CMAKE_INSTALL_FULL_BINDIR}:$PATH\"
  export PYTHONPATH=\"${FULL_SITE_DIR}\"
  export GRC_BLOCKS_PATH=\"${CMAKE_INSTALL_FULL_DATADIR}/gnuradio/grc/blocks\"]])")
endif()
