# The extension _NAME, from NAME*.cc, with the pybind11 in `pybind11_dir`.
function(add_extension name library pybind11_dir)
    file(GLOB sources CONFIGURE_DEPENDS ${name}*.cc)
    Python_add_library(_${name} MODULE WITH_SOABI ${sources})
    target_link_libraries(_${name} PRIVATE ${library})

    # A private copy comes before any other pybind11 on the compiler's path, and keeps its place
    # from one pip build to the next, which ccache needs.
    set(headers ${CMAKE_CURRENT_BINARY_DIR}/${name}-include)
    file(REMOVE_RECURSE ${headers})
    file(COPY ${pybind11_dir}/pybind11 DESTINATION ${headers})
    target_include_directories(_${name} SYSTEM BEFORE PRIVATE ${headers})

    set_target_properties(_${name} PROPERTIES CXX_VISIBILITY_PRESET hidden
                                              INSTALL_RPATH "$ORIGIN/${LIBRARY_FROM_PACKAGE}")
    install(TARGETS _${name} LIBRARY DESTINATION ${PACKAGE_DIR})
endfunction()

add_extension(kernel blindmimo-kernel ${KERNEL_PYBIND11_DIR})
if(WITH_BLOCKS)
    add_extension(blocks gnuradio-blindmimo ${BLOCKS_PYBIND11_DIR})
    target_compile_definitions(_blocks PRIVATE ${BLOCKS_PYBIND11_DEFINITIONS})
endif()
