# Installs the C++ blocks, the GRC definitions and the examples.

install(DIRECTORY grc/ DESTINATION ${DATA_DIR}/gnuradio/grc/blocks
        FILES_MATCHING PATTERN "*.yml")
install(DIRECTORY examples/ DESTINATION ${DATA_DIR}/gnuradio/examples/blindmimo
        FILES_MATCHING PATTERN "*.grc" PATTERN "*.py" PATTERN "__pycache__" EXCLUDE)
install(TARGETS gnuradio-blindmimo EXPORT blocks LIBRARY DESTINATION ${LIBRARY_DIR}
        INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})

if(NOT SKBUILD) # for C++ flowgraphs: find_package(gnuradio-blindmimo)
    set(config_dir ${CMAKE_INSTALL_LIBDIR}/cmake/gnuradio-blindmimo)
    install(DIRECTORY include/ TYPE INCLUDE FILES_MATCHING PATTERN "*.h")
    install(EXPORT blocks NAMESPACE gnuradio:: FILE gnuradio-blindmimoTargets.cmake
            DESTINATION ${config_dir})
    install(FILES cmake/gnuradio-blindmimoConfig.cmake DESTINATION ${config_dir})
endif()
