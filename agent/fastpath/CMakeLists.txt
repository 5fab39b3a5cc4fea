xbabel_library(fastpath PUBLIC xbabel_config xbabel_dataplane xbabel_fib xbabel_firewall xbabel_kernel xbabel_loop xbabel_metrics
               PRIVATE Threads::Threads spdlog::spdlog)
target_include_directories(xbabel_fastpath PRIVATE .)
# The headers of Linux give way to these two only if they come after both.
target_compile_options(xbabel_fastpath PRIVATE "SHELL:-include net/if.h" "SHELL:-include netinet/in.h")
