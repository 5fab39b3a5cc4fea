pkg_check_modules(LIBNL REQUIRED IMPORTED_TARGET GLOBAL libnl-3.0)
xbabel_library(netlink PUBLIC xbabel_net PRIVATE PkgConfig::LIBNL)
