xbabel_library(kernel PUBLIC xbabel_metrics xbabel_net xbabel_netlink xbabel_fib absl::btree
               PRIVATE spdlog::spdlog absl::flat_hash_map absl::flat_hash_set)
