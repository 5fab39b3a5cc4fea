find_package(OpenSSL 3 REQUIRED)
xbabel_library(babel PUBLIC xbabel_metrics xbabel_net PRIVATE OpenSSL::Crypto absl::flat_hash_map absl::inlined_vector)
target_include_directories(xbabel_babel PRIVATE .)
