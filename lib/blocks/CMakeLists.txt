add_library(gnuradio-blindmimo SHARED buffers.cc frame_buffer.cc handover.cc lockstep.cc starter.cc
                                      stream_clock.cc)
target_include_directories(gnuradio-blindmimo
                           PUBLIC $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
                                  $<BUILD_INTERFACE:${CMAKE_CURRENT_SOURCE_DIR}>)
target_link_libraries(gnuradio-blindmimo PUBLIC gnuradio::gnuradio-runtime)
