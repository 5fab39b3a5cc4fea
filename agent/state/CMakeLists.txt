xbabel_library(state PUBLIC xbabel_babel xbabel_loop xbabel_uplink PRIVATE nlohmann_json::nlohmann_json spdlog::spdlog)
