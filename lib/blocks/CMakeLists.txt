add_library(gnuradio-blindmimo SHARED
            frame_buffer.cc input_tags.cc lockstep.cc stream_clock.cc
            scheduler/buffers.cc scheduler/handover.cc scheduler/paths.cc scheduler/starter.cc)
target_include_directories(gnuradio-blindmimo
                           PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
                                  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}>)
target_link_libraries(gnuradio-blindmimo PUBLIC gnuradio::gnuradio-runtime)

# scheduler/buffers.cc uses protected fields of two of GNU Radio's classes. It is built without
# them unless their headers are the ones that it was checked against.
set(BLINDMIMO_CHECKED_HEADERS 645230ed9baf364f5b421f26773a07258d5e15520775eedd5404c7977fc0ab7c)
get_target_property(folders gnuradio::gnuradio-runtime INTERFACE_INCLUDE_DIRECTORIES)
find_path(folder gnuradio/buffer_reader.h HINTS ${folders} NO_CMAKE_PATH NO_CACHE REQUIRED)
file(READ ${folder}/gnuradio/buffer.h buffer)
file(READ ${folder}/gnuradio/buffer_reader.h reader)
string(SHA256 headers "${buffer}${reader}")
if(headers IN_LIST BLINDMIMO_CHECKED_HEADERS)
    target_compile_definitions(gnuradio-blindmimo PRIVATE BLINDMIMO_CHECKED_HEADERS)
else()
    message(WARNING "The blocks were not checked against the buffers of this GNU Radio "
                    "(${Gnuradio_VERSION}), and will lose the items on their way at each unlock().")
endif()
