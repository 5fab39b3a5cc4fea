pkg_check_modules(LIBBPF REQUIRED IMPORTED_TARGET GLOBAL libbpf)
xbabel_library(dataplane PUBLIC xbabel_net xbabel_fib
               PRIVATE xbabel_loop xbabel_skeleton learner_skeleton PkgConfig::LIBBPF Threads::Threads spdlog::spdlog
                       absl::btree absl::int128)
target_include_directories(xbabel_dataplane PRIVATE .)
