cmake_minimum_required(VERSION 3.13)
project(corrwire LANGUAGES C)

file(GLOB sources CONFIGURE_DEPENDS "${CMAKE_CURRENT_SOURCE_DIR}/src/*.c")
add_library(corrwire STATIC ${sources})
add_library(corrwire::corrwire ALIAS corrwire)
target_include_directories(corrwire PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}/src")
target_compile_features(corrwire PUBLIC c_std_99)
