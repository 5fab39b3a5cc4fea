xbabel_library(views PUBLIC xbabel_control xbabel_fastpath xbabel_kubernetes xbabel_rib xbabel_speaker
               PRIVATE spdlog::spdlog)
