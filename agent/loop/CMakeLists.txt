xbabel_library(loop PUBLIC xbabel_net Threads::Threads PRIVATE spdlog::spdlog)
