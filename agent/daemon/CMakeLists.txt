pkg_check_modules(SYSTEMD REQUIRED IMPORTED_TARGET libsystemd)
xbabel_library(daemon
               PUBLIC xbabel_babel xbabel_config xbabel_control xbabel_dataplane xbabel_fib xbabel_kernel
               PRIVATE PkgConfig::SYSTEMD Threads::Threads nlohmann_json::nlohmann_json spdlog::spdlog)

add_executable(xbabel main.cpp)
target_link_libraries(xbabel PRIVATE xbabel_daemon spdlog::spdlog)
target_compile_definitions(xbabel_daemon PUBLIC XBABEL_VERSION="${PROJECT_VERSION}")
set_source_files_properties(main.cpp PROPERTIES COMPILE_OPTIONS -O1)  # CLI11 is slow to optimise
