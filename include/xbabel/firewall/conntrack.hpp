// What flow offload needs of the kernel's connection tracker, which misses most packets of an offloaded flow.
#pragma once

#include <chrono>
#include <map>

#include "xbabel/net/tuple.hpp"
#include "xbabel/netlink/socket.hpp"

namespace xbabel::firewall {

// The kernel's TCP_CONNTRACK_ states.
enum class TcpState : std::uint8_t {
    none,
    syn_sent,
    syn_recv,
    established,
    fin_wait,
    close_wait,
    last_ack,
    time_wait,
    close
};

// The kernel's settings. One that cannot be read is zero.
struct ConntrackTimeouts {
    static ConntrackTimeouts read();

    std::map<TcpState, std::chrono::seconds> tcp;
    std::chrono::seconds unacknowledged{};
    std::chrono::seconds retransmitted{};  // also for a zero window
    unsigned most_retransmissions = 0;
    std::chrono::seconds udp_stream{};
};

struct ConntrackEntry {
    net::Tuple tuple;
    std::chrono::seconds left{};
    bool is_assured = false;
    // The rest is TCP's. xbabel keeps the first two in spare bits of the entry.
    bool is_signed = false;         // packets have been allowed to skip it
    bool is_ending = false;         // its short timeout is the true one
    bool was_made_liberal = false;  // after the kernel had seen the handshake
    bool awaits_ack = false;
    bool has_seen_fin = false;
    TcpState state = TcpState::none;
};

struct EntryEdit {
    std::optional<std::chrono::seconds> timeout;
    std::optional<TcpState> state;
    bool is_ending = false;

    friend bool operator==(const EntryEdit&, const EntryEdit&) = default;
};

// An entry is named by its tuple in either direction. One that no longer exists is ignored.
class Conntrack {
public:
    // Throws std::system_error.
    Conntrack() : requests_(NETLINK_NETFILTER) {}

    std::optional<ConntrackEntry> find(const net::Tuple& tuple);
    // False if the dump failed.
    bool for_each_assured(const std::function<void(const ConntrackEntry&)>& visit);

    // Also makes the TCP entry accept segments, and a RST, beyond what the kernel has seen.
    void sign(const net::Tuple& tuple);
    // Signs a TCP entry too.
    void edit(const net::Tuple& tuple, const EntryEdit& edit);

private:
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
