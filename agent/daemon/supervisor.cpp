// The protocol of sd_notify(3) is one datagram of text, which spares machines without systemd its library.
#include "supervisor.hpp"

#include <fmt/format.h>
#include <sys/socket.h>
#include <sys/un.h>

#include <chrono>
#include <cstddef>
#include <cstdlib>

#include "xbabel/net/descriptor.hpp"

namespace xbabel::daemon::supervisor {
namespace {

std::string_view variable(const char* name) {
    const char* value = std::getenv(name);
    return value != nullptr ? value : "";
}

void notify(std::string_view message, int flags = 0) {
    const std::string_view path = variable("NOTIFY_SOCKET");
    sockaddr_un address{.sun_family = AF_UNIX};
    if (path.empty() || path.size() >= sizeof(address.sun_path)) return;
    path.copy(address.sun_path, path.size());
    if (path.starts_with('@')) address.sun_path[0] = '\0';  // an abstract address
    const net::Descriptor socket(::socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0));
    ::sendto(socket.get(), message.data(), message.size(), MSG_NOSIGNAL | flags,
             reinterpret_cast<const sockaddr*>(&address),
             static_cast<socklen_t>(offsetof(sockaddr_un, sun_path) + path.size()));
}

}  // namespace

void ready() { notify("READY=1"); }

void reloading() {
    const auto now = std::chrono::steady_clock::now().time_since_epoch();
    notify(fmt::format("RELOADING=1\nMONOTONIC_USEC={}", now / std::chrono::microseconds(1)));
}

void stopping() { notify("STOPPING=1"); }

void alive() {
    const std::string_view watched = variable("WATCHDOG_PID");
    if (!variable("WATCHDOG_USEC").empty() && (watched.empty() || watched == std::to_string(::getpid())))
        notify("WATCHDOG=1", MSG_DONTWAIT);
}

}  // namespace xbabel::daemon::supervisor
