# xbabel_keep_apart(sources...)
#
# The presets compile many files as one unit. A file is left out of its unit, and listed in apart.txt for
# clang-tidy, if an earlier file of its namespace has declared one of the names in its unnamed namespace.
file(WRITE "${PROJECT_BINARY_DIR}/apart.txt" "")
function(xbabel_keep_apart)
  foreach(source ${ARGN})
    file(READ "${source}" text)
    string(REGEX MATCH "\nnamespace [a-z:]+" scope "${text}")
    string(REGEX MATCH "\nnamespace {\n.*\n}  // namespace\n" text "${text}")
    # clang-format starts a declaration in the first column, and indents all that lies within it.
    string(REGEX REPLACE "<[^<>\n]*>|\\[\\[[a-z_]*]]" "" text "${text}")
    string(REGEX MATCHALL "\n[a-z][^[({=;\n]*|\n[A-Z][A-Za-z:]*[ &*][^[({=;\n]*" declarations "${text}")
    list(FILTER declarations EXCLUDE REGEX "^\n(using|namespace|template|static_assert|public:|private:|protected:)")
    list(TRANSFORM declarations REPLACE " (: .*|final)$" "")
    list(TRANSFORM declarations REPLACE "^.*[ &*]([A-Za-z_0-9:]+) *$" "${scope}::\\1")
    get_property(taken GLOBAL PROPERTY xbabel_local_names)
    set(fresh ${declarations})
    list(REMOVE_ITEM fresh "" ${taken})
    if("${fresh}" STREQUAL "${declarations}")
      set_property(GLOBAL APPEND PROPERTY xbabel_local_names ${declarations})
    else()
      set_source_files_properties("${source}" DIRECTORY . "${PROJECT_SOURCE_DIR}" ${xbabel_tests} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
      file(APPEND "${PROJECT_BINARY_DIR}/apart.txt" "${source}\n")
    endif()
  endforeach()
endfunction()

# xbabel_library(NAME [PUBLIC libraries...] [PRIVATE libraries...])
#
# Builds the sources under the current folder as xbabel_NAME. Each library gets an include root that holds its own
# headers alone, so including a module that is not linked fails to compile.
function(xbabel_library name)
  cmake_parse_arguments(ARG "" "" "PUBLIC;PRIVATE" ${ARGN})
  file(GLOB_RECURSE sources CONFIGURE_DEPENDS *.cpp)
  list(FILTER sources EXCLUDE REGEX "/main\\.cpp$")
  add_library(xbabel_${name} STATIC ${sources})
  xbabel_keep_apart(${sources})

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
