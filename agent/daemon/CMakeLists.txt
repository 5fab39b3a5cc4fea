pkg_check_modules(SYSTEMD REQUIRED IMPORTED_TARGET libsystemd)
xbabel_library(daemon
               PUBLIC xbabel_babel xbabel_config xbabel_control xbabel_fastpath xbabel_fib xbabel_kernel xbabel_rib
               PRIVATE PkgConfig::SYSTEMD Threads::Threads nlohmann_json::nlohmann_json spdlog::spdlog)
