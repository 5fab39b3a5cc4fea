xbabel_library(daemon
               PUBLIC xbabel_config xbabel_control xbabel_fastpath xbabel_kubernetes xbabel_prober xbabel_rib xbabel_speaker
                      xbabel_views
               PRIVATE Threads::Threads spdlog::spdlog)
