cmake_minimum_required(VERSION 3.20)
project(astra_volproj LANGUAGES CXX)

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR "astra_volproj uses GNU vector extensions: build it with GCC or Clang.")
endif()

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)
find_package(Threads REQUIRED)

# A top-level module, so that a checkout's package folder cannot hide it.
nanobind_add_module(_astra_volproj_cpu kernels/cpu/module.cpp)
target_link_libraries(_astra_volproj_cpu PRIVATE Threads::Threads)

function(add_instruction_set name)
  add_library(${name} OBJECT kernels/cpu/kernels.cpp)
  target_compile_definitions(${name} PRIVATE AVP_TARGET=${name})
  target_compile_options(${name} PRIVATE -O3 -fno-math-errno -fno-trapping-math -fno-tree-vectorize -Wno-psabi ${ARGN})
  target_link_libraries(_astra_volproj_cpu PRIVATE ${name})
endfunction()

# Every 64-bit ARM processor has NEON and fused multiply-adds.
if(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64|ARM64")
  add_instruction_set(portable -ffp-contract=fast)
else()
  add_instruction_set(portable -ffp-contract=off)
endif()
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_instruction_set(avx2 -mavx2 -mfma -ffp-contract=fast)
  target_compile_definitions(_astra_volproj_cpu PRIVATE AVP_WITH_AVX2)
endif()

install(TARGETS _astra_volproj_cpu LIBRARY DESTINATION .)
# These give the children of `astra-volproj run` the drop-in.
install(FILES startup/_astra_volproj_startup.py startup/_astra_volproj_startup.pth DESTINATION .)
# CuPy compiles these at run time.
install(DIRECTORY kernels/math kernels/cuda DESTINATION astra_volproj/kernels)
