xbabel_library(net PUBLIC fmt::fmt absl::btree)
