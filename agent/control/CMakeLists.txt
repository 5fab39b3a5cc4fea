find_package(prometheus-cpp REQUIRED)
find_library(CIVETWEB_LIBRARY civetweb REQUIRED)
xbabel_library(control PUBLIC xbabel_net
               PRIVATE nlohmann_json::nlohmann_json prometheus-cpp::core ${CIVETWEB_LIBRARY} spdlog::spdlog Threads::Threads)
target_compile_definitions(xbabel_control PUBLIC XBABEL_VERSION="${PROJECT_VERSION}")
