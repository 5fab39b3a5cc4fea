xbabel_library(firewall PUBLIC xbabel_net xbabel_netlink PRIVATE Threads::Threads)
