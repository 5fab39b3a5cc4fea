add_library(simulator STATIC simulator/checks.cpp simulator/network.cpp simulator/topology.cpp simulator/traffic.cpp)
target_include_directories(simulator PUBLIC .)
target_link_libraries(simulator PUBLIC xbabel_babel)

add_executable(simulate tool/main.cpp)
target_link_libraries(simulate PRIVATE simulator)

xbabel_test(sim sim simulator)
set_tests_properties(sim PROPERTIES COST 1)  # the longest, so it starts first
