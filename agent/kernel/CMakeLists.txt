xbabel_library(kernel PUBLIC xbabel_metrics xbabel_net xbabel_netlink xbabel_fib
               PRIVATE spdlog::spdlog absl::btree absl::flat_hash_map absl::flat_hash_set)
