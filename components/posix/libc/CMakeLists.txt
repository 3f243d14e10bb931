# Builds picolibc, from the sources in PICOLIBC, for threaded programs. The builder runs this.
cmake_minimum_required(VERSION 3.20)
set(CMAKE_SYSTEM_NAME Generic)
set(CMAKE_C_COMPILER clang)
set(CMAKE_ASM_COMPILER clang)
set(CMAKE_TRY_COMPILE_TARGET_TYPE STATIC_LIBRARY)
set(CMAKE_BUILD_TYPE Release CACHE STRING "")
set(CMAKE_C_FLAGS_RELEASE -O2 CACHE STRING "")
project(ThreadedPicolibc LANGUAGES C ASM)

# The standard streams go through `read` and `write`, and printf has every standard conversion.
foreach(option POSIX_CONSOLE __IO_LONG_LONG __IO_LONG_DOUBLE __IO_POS_ARGS __IO_PERCENT_N __MB_CAPABLE)
  set(${option} ON CACHE BOOL "")
endforeach()
add_subdirectory(${PICOLIBC} picolibc)

# Only picolibc's Meson build has an option for this. It gives each stream a lock, which a call such
# as printf holds from start to end.
file(APPEND ${CMAKE_BINARY_DIR}/picolibc/picolibc/include/picolibc.h "#define __STDIO_LOCKING\n")

# Its CMake build also leaves these out.
set(omitted
  libc/stdio/fgetpos.c libc/stdio/flockfile_init.c libc/stdio/fsetpos.c
  libm/common/math_denorm.c libm/common/math_denormf.c libm/common/math_denorml.c
  libm/ld/k_rem_pio2.c libm/ld/s_finitel.c libm/ld/s_fpclassifyl.c libm/ld/s_issignalingl.c)
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64)
  foreach(name memchr memcmp memmove strchr strlen)
    list(APPEND omitted libc/machine/x86/${name}.c)
  endforeach()
endif()
list(TRANSFORM omitted PREPEND ${PICOLIBC}/)
target_sources(c PRIVATE ${omitted})

# Its fflush does not accept a null stream, so glue.c puts one in front that does.
set_property(SOURCE ${PICOLIBC}/libc/stdio/fflush.c TARGET_DIRECTORY c
  APPEND PROPERTY COMPILE_DEFINITIONS fflush=__picolibc_fflush)

# The state of drand48 and its relatives belongs to the program, and picolibc gives each thread its own.
file(GLOB generators ${PICOLIBC}/libc/stdlib/*48.c)
set_property(SOURCE ${generators} TARGET_DIRECTORY c
  APPEND PROPERTY COMPILE_DEFINITIONS _Thread_local= thread_local=)
