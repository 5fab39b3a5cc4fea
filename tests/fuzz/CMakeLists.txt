# Each NAME_fuzzer.cpp is a libFuzzer target. ctest runs it briefly, with the tokens of NAME.dict if that exists.
if(NOT (XBABEL_SANITIZE AND CMAKE_CXX_COMPILER_ID STREQUAL "Clang"))
  return()
endif()

function(xbabel_fuzzer name)
  add_executable(${name}_fuzzer ${name}_fuzzer.cpp)
  target_link_options(${name}_fuzzer PRIVATE -fsanitize=fuzzer)
  target_link_libraries(${name}_fuzzer PRIVATE ${ARGN})
  add_dependencies(portable_tests ${name}_fuzzer)

  set(arguments -seed=1 -max_total_time=10 -max_len=2048 "${CMAKE_CURRENT_BINARY_DIR}/${name}_found")
  file(MAKE_DIRECTORY "${CMAKE_CURRENT_BINARY_DIR}/${name}_found")
  if(EXISTS "${CMAKE_CURRENT_SOURCE_DIR}/${name}.dict")
    list(APPEND arguments "-dict=${CMAKE_CURRENT_SOURCE_DIR}/${name}.dict")
  endif()
  add_test(NAME fuzz_${name} COMMAND ${name}_fuzzer ${arguments})
  set_tests_properties(fuzz_${name} PROPERTIES LABELS fuzz TIMEOUT 300)
endfunction()

xbabel_fuzzer(router xbabel_babel)
target_include_directories(router_fuzzer PRIVATE "${PROJECT_SOURCE_DIR}/agent/babel")
xbabel_fuzzer(parser xbabel_babel)
target_include_directories(parser_fuzzer PRIVATE "${PROJECT_SOURCE_DIR}/agent/babel")
