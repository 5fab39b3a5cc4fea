pkg_check_modules(LIBBPF REQUIRED IMPORTED_TARGET GLOBAL libbpf)
xbabel_library(dataplane PUBLIC xbabel_net $<TARGET_NAME_IF_EXISTS:xbabel_fib>
               PRIVATE PkgConfig::LIBBPF Threads::Threads spdlog::spdlog absl::btree)
