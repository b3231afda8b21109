# GNU Radio and all that gr-blindmimo needs to be built and run: see docs/install.md.
name: blindmimo
channels:
  - conda-forge
  - nodefaults
dependencies:
  - python>=3.10
  - gnuradio>=3.10.5,<3.11
  - qwt=6.3.0=*_0  # later builds use Qt 6, and crash GNU Radio's Qt 5 plots
  # To build
  - ccache
  - cmake>=3.25
  - cxx-compiler
  - eigen
  - fftw
  - libboost-devel
  - libhwy
  - make
  - pip
  - pkg-config
  - pybind11
  # To run
  - matplotlib-base
  - numpy
  - scipy
  - threadpoolctl
  - tqdm
