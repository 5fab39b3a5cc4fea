xbabel_library(fastpath PUBLIC xbabel_config xbabel_dataplane xbabel_fib xbabel_firewall xbabel_kernel xbabel_metrics
               PRIVATE Threads::Threads spdlog::spdlog)
target_include_directories(xbabel_fastpath PRIVATE .)
