xbabel_library(metrics)
