xbabel_library(cli PUBLIC xbabel_daemon PRIVATE nlohmann_json::nlohmann_json)

add_executable(xbabel main.cpp)
target_link_libraries(xbabel PRIVATE xbabel_cli)
set_source_files_properties(main.cpp PROPERTIES COMPILE_OPTIONS -O1)  # CLI11 is slow to optimise
