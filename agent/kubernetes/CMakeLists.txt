# libcurl is loaded when it is first used, so only its headers are needed here.
pkg_check_modules(CURL REQUIRED libcurl)
xbabel_library(kubernetes PUBLIC xbabel_babel xbabel_config xbabel_fib xbabel_kernel xbabel_metrics xbabel_state
               PRIVATE Threads::Threads nlohmann_json::nlohmann_json spdlog::spdlog ${CMAKE_DL_LIBS})
target_include_directories(xbabel_kubernetes SYSTEM PRIVATE ${CURL_INCLUDE_DIRS})
