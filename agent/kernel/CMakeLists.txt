pkg_check_modules(LIBNL REQUIRED IMPORTED_TARGET GLOBAL libnl-3.0)
xbabel_library(kernel PUBLIC xbabel_net xbabel_fib
               PRIVATE PkgConfig::LIBNL spdlog::spdlog absl::btree absl::flat_hash_map absl::flat_hash_set)
