// What flow offload needs of the kernel's connection tracker, which misses most packets of an offloaded flow.
#pragma once

#include <chrono>

#include "xbabel/net/tuple.hpp"
#include "xbabel/netlink/socket.hpp"

namespace xbabel::firewall {

// The kernel's settings for an established TCP connection.
struct TcpTimeouts {
    std::chrono::seconds established{};
    std::chrono::seconds shortened{};  // while it believes that data is waiting for an acknowledgment
};

// An entry is named by its tuple in either direction. One that no longer exists is ignored.
class ConntrackEditor {
public:
    // Throws std::system_error.
    ConntrackEditor() : requests_(NETLINK_NETFILTER) {}

    // Makes a TCP entry accept segments, and a RST, beyond what the kernel has seen.
    void relax(const net::Tuple& tuple);
    // If the last segment that the kernel saw carried data, it still waits for the acknowledgment that the
    // fast path has forwarded, and would end an idle connection after minutes. This gives the full timeout
    // back.
    void restore_timeout(const net::Tuple& tuple, const TcpTimeouts& timeouts);
    // The same for every entry that was relaxed, by whichever agent.
    void restore_all_timeouts(const TcpTimeouts& timeouts);

private:
    void restore(const net::Tuple& tuple, const TcpTimeouts& timeouts);

    netlink::RequestSocket requests_;
};

// Hears of the entries that are deleted before their time. Those that expire or close do not wake the agent,
// as a permit never outlasts its entry's timeout.
class ConntrackDeletions {
public:
    using Handler = std::function<void(const net::Tuple& original, const net::Tuple& reply)>;

    // Throws std::system_error.
    ConntrackDeletions();

    int fd() const { return events_.fd(); }
    netlink::EventSocket::ReadResult read(const Handler& handle);

private:
    netlink::EventSocket events_;
};

}  // namespace xbabel::firewall
