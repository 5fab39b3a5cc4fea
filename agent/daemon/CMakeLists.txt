xbabel_library(daemon
               PUBLIC xbabel_babel xbabel_config xbabel_control xbabel_fastpath xbabel_fib xbabel_kernel xbabel_kubernetes
                      xbabel_rib
               PRIVATE Threads::Threads nlohmann_json::nlohmann_json spdlog::spdlog)
