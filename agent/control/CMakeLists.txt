find_package(prometheus-cpp REQUIRED)
pkg_check_modules(MICROHTTPD REQUIRED IMPORTED_TARGET libmicrohttpd)
xbabel_library(control PUBLIC xbabel_loop xbabel_metrics xbabel_net
               PRIVATE nlohmann_json::nlohmann_json prometheus-cpp::core PkgConfig::MICROHTTPD spdlog::spdlog
                       Threads::Threads)
target_compile_definitions(xbabel_control PUBLIC XBABEL_VERSION="${PROJECT_VERSION}")
