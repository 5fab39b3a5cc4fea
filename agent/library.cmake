# xbabel_library(NAME [PUBLIC libraries...] [PRIVATE libraries...])
#
# Builds the sources under the current folder as xbabel_NAME. Each library gets an include root that holds its own
# headers alone, so including a module that is not linked fails to compile.
function(xbabel_library name)
  cmake_parse_arguments(ARG "" "" "PUBLIC;PRIVATE" ${ARGN})
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_library(xbabel_${name} STATIC ${sources})
  # Optimising instrumented code takes long, and pays only in what the simulator runs.
  if(XBABEL_SANITIZE AND NOT name MATCHES "^(babel|fib|net)$")
    target_compile_options(xbabel_${name} PRIVATE -O0)
  endif()

  set(root "${PROJECT_BINARY_DIR}/include/${name}")
  file(MAKE_DIRECTORY "${root}/xbabel")
  file(CREATE_LINK "${PROJECT_SOURCE_DIR}/include/xbabel/${name}" "${root}/xbabel/${name}" SYMBOLIC)
  target_include_directories(xbabel_${name} PUBLIC "${root}")
  target_link_libraries(xbabel_${name} PUBLIC ${ARG_PUBLIC} PRIVATE ${ARG_PRIVATE})
endfunction()
