# The detector's hot path. It knows neither GNU Radio nor Python.
find_package(Eigen3 REQUIRED NO_MODULE)
find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(HIGHWAY REQUIRED IMPORTED_TARGET libhwy>=1.0)
pkg_check_modules(FFTW REQUIRED IMPORTED_TARGET fftw3f)
find_library(FFTW_THREADS fftw3f_threads HINTS ${FFTW_LIBRARY_DIRS} REQUIRED)

# The twins take their constants from these numpy stages.
set(package ${PROJECT_SOURCE_DIR}/python/blindmimo)
set(writer ${PROJECT_SOURCE_DIR}/cmake/write_constants.py)
set(stages assessment cancellation carrier decisions denoising drift foreign header interference
    l3 modulus overfit quality refined separation soft sparsity subspace)
list(TRANSFORM stages PREPEND ${package}/detection/)
set(front_end directions timing)
list(TRANSFORM front_end PREPEND ${package}/waveforms/carrier/)
set(tracking basis blocks decide equalise noise observation predict state step update verdicts
    ofdm/band ofdm/kalman ofdm/loop)
list(TRANSFORM tracking PREPEND ${package}/tracking/)
list(APPEND stages ${front_end} ${package}/acquisition/front_end/equaliser
    ${package}/dsp/linalg ${package}/dsp/lmmse ${package}/grid/equalising
    ${package}/grid/fitting ${package}/grid/stepping ${package}/grid/whitening
    ${package}/coding/convolutional ${package}/coding/layered ${package}/separation/cells
    ${package}/separation/bursts/collisions
    ${package}/antennas/levels ${package}/dsp/lines ${tracking})
list(TRANSFORM stages APPEND .py)
execute_process(COMMAND ${Python_EXECUTABLE} ${writer} ${CMAKE_CURRENT_BINARY_DIR} ${stages}
                COMMAND_ERROR_IS_FATAL ANY)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${writer} ${stages})

add_library(blindmimo-kernel STATIC
    assessment.cc
    assignment.cc
    batch.cc
    cancellation.cc
    carrier.cc
    coding/demapping.cc
    coding/hard.cc
    coding/layered.cc
    coding/viterbi.cc
    crew.cc
    decisions.cc
    denoising.cc
    foreign.cc
    fourier.cc
    header.cc
    interference.cc
    l3.cc
    linalg.cc
    matrix.cc
    memory.cc
    modulus.cc
    paper.cc
    quality.cc
    refined.cc
    separation.cc
    simd/bins.cc
    simd/cells.cc
    simd/collisions.cc
    simd/columns.cc
    simd/gliding.cc
    simd/levels.cc
    simd/products.cc
    simd/signals.cc
    simd/soft.cc
    simd/stacks.cc
    simd/targets.cc
    simd/triangles.cc
    simd/windows.cc
    sparsity.cc
    spectral.cc
    stopwatch.cc
    subspace.cc
    front_end/algebra.cc
    front_end/directions.cc
    front_end/drift.cc
    front_end/equaliser.cc
    front_end/refit.cc
    front_end/timing.cc
    grid/equalising.cc
    grid/fitting.cc
    grid/spread.cc
    grid/stepping.cc
    grid/whitening.cc
    ofdm/batch.cc
    ofdm/demodulation.cc
    ofdm/kalman.cc
    ofdm/loop.cc
    tracking/blocks.cc
    tracking/decide.cc
    tracking/equalise.cc
    tracking/lookahead.cc
    tracking/model.cc
    tracking/noise.cc
    tracking/observation.cc
    tracking/step.cc
    tracking/update.cc
    tracking/verdicts.cc)
set_target_properties(blindmimo-kernel PROPERTIES
    POSITION_INDEPENDENT_CODE ON
    CXX_VISIBILITY_PRESET hidden)
target_compile_features(blindmimo-kernel PUBLIC cxx_std_17)
target_compile_options(blindmimo-kernel PRIVATE -fno-math-errno -fopenmp-simd)
target_include_directories(blindmimo-kernel PUBLIC
    ${CMAKE_CURRENT_SOURCE_DIR}/.. ${CMAKE_CURRENT_BINARY_DIR})
target_link_libraries(blindmimo-kernel PRIVATE
    Eigen3::Eigen PkgConfig::HIGHWAY ${FFTW_THREADS} PkgConfig::FFTW Threads::Threads)
