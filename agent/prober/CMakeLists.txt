xbabel_library(prober PUBLIC xbabel_state xbabel_uplink PRIVATE spdlog::spdlog)
