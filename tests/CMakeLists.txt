add_library(test_main STATIC support/main.cpp)
target_include_directories(test_main PUBLIC "${CMAKE_CURRENT_SOURCE_DIR}")
target_compile_definitions(test_main PUBLIC DOCTEST_CONFIG_SUPER_FAST_ASSERTS)
target_link_libraries(test_main PUBLIC xbabel_net)

set(xbabel_tests "${CMAKE_CURRENT_SOURCE_DIR}")

# The programs that need no privilege, which are also run under the sanitizers.
add_custom_target(portable_tests)

if(XBABEL_JOIN_UNIT_TESTS)
  add_executable(unit_test)
  set_target_properties(unit_test PROPERTIES UNITY_BUILD_BATCH_SIZE 0)
endif()

# xbabel_test(NAME LABEL libraries...): the current folder's sources as one doctest program, NAME_test.
# Test code is not optimised, which halves its build time.
function(xbabel_test name label)
  set(program ${name}_test)
  file(GLOB sources CONFIGURE_DEPENDS *.cpp)
  add_executable(${program} ${sources})
  xbabel_keep_apart(${sources})
  target_compile_options(${program} PRIVATE -O0)
  target_link_libraries(${program} PRIVATE test_main ${ARGN})
  if(XBABEL_JOIN_UNIT_TESTS AND label STREQUAL "unit")
    set_target_properties(${program} PROPERTIES EXCLUDE_FROM_ALL ON)
    xbabel_join(unit_test ${program} test_main ${ARGN})
    set(program unit_test)
    set(filter "--source-file=*/tests/unit/${name}/*")
  endif()
  add_test(NAME ${name} COMMAND ${program} ${filter})
  set_tests_properties(${name} PROPERTIES LABELS ${label} TIMEOUT 600 FAIL_REGULAR_EXPRESSION "test cases: +0 ")
  if(label MATCHES "unit|sim")
    add_dependencies(portable_tests ${program})
  endif()
endfunction()

file(GLOB suites CONFIGURE_DEPENDS */CMakeLists.txt unit/*/CMakeLists.txt)
foreach(suite ${suites})
  cmake_path(GET suite PARENT_PATH folder)
  add_subdirectory("${folder}")
endforeach()
