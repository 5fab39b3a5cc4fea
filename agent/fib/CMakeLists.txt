xbabel_library(fib PUBLIC xbabel_net)
