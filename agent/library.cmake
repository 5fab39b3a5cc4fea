# xbabel_library(NAME [PUBLIC libraries...] [PRIVATE libraries...])
#
# Builds the sources under the current folder as xbabel_NAME. Each library gets an include root that holds its own
# headers alone, so including a module that is not linked fails to compile.
function(xbabel_library name)
  cmake_parse_arguments(ARG "" "" "PUBLIC;PRIVATE" ${ARGN})
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_library(xbabel_${name} STATIC ${sources})

  set(root "${PROJECT_BINARY_DIR}/include/${name}")
  file(MAKE_DIRECTORY "${root}/xbabel")
  file(CREATE_LINK "${PROJECT_SOURCE_DIR}/include/xbabel/${name}" "${root}/xbabel/${name}" SYMBOLIC)
  target_include_directories(xbabel_${name} PUBLIC "${root}")
  target_link_libraries(xbabel_${name} PUBLIC ${ARG_PUBLIC} PRIVATE ${ARG_PRIVATE})

  if(NOT XBABEL_SANITIZE)
    return()
  endif()
  # Optimising instrumented code takes long, and pays only in what the simulator runs.
  if(NOT name MATCHES "^(babel|fib|net)$")
    target_compile_options(xbabel_${name} PRIVATE -O0)
  endif()
  if(name MATCHES "^(babel|config|fib|firewall|metrics|net|netlink)$")
    target_compile_options(xbabel_${name} PRIVATE $<$<CXX_COMPILER_ID:Clang>:-fsanitize=fuzzer-no-link>)
  else()
    xbabel_join(xbabel_joined xbabel_${name} xbabel_${name} ${ARG_PRIVATE})
    set_source_files_properties(${sources} PROPERTIES HEADER_FILE_ONLY ON)
    set_target_properties(xbabel_${name} PROPERTIES LINKER_LANGUAGE CXX)
    target_link_libraries(xbabel_${name} PRIVATE xbabel_joined)
  endif()
endfunction()

# xbabel_join(WHOLE PART libraries...): WHOLE compiles the sources of the current folder's target PART.
function(xbabel_join whole part)
  get_target_property(sources ${part} SOURCES)
  target_sources(${whole} PRIVATE ${sources})
  target_include_directories(${whole} PRIVATE $<TARGET_PROPERTY:${part},INCLUDE_DIRECTORIES>)
  target_compile_options(${whole} PRIVATE $<TARGET_PROPERTY:${part},COMPILE_OPTIONS>)
  target_link_libraries(${whole} PRIVATE ${ARGN})
endfunction()

# Instrumenting the same library templates again in each module would take minutes. So the modules that neither
# the simulator nor a fuzzer runs are compiled as one unit, and their own libraries stay empty.
if(XBABEL_SANITIZE)
  add_library(xbabel_joined STATIC)
endif()
