#include "supervisor.hpp"

#include <systemd/sd-daemon.h>

#include <chrono>

namespace xbabel::daemon::supervisor {

void ready() { sd_notify(0, "READY=1"); }

void reloading() {
    const auto now = std::chrono::steady_clock::now().time_since_epoch();
    sd_notifyf(0, "RELOADING=1\nMONOTONIC_USEC=%lld",
               static_cast<long long>(now / std::chrono::microseconds(1)));
}

void stopping() { sd_notify(0, "STOPPING=1"); }

void alive() {
    if (sd_watchdog_enabled(0, nullptr) > 0) sd_notify(0, "WATCHDOG=1");
}

}  // namespace xbabel::daemon::supervisor
