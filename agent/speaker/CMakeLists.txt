xbabel_library(speaker PUBLIC xbabel_babel xbabel_config xbabel_kernel xbabel_state PRIVATE spdlog::spdlog)
