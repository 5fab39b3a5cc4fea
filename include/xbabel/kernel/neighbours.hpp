// Follows the kernel's ARP and neighbour discovery tables, and has it check entries that it does not see
// used.
#pragma once

#include <map>
#include <utility>

#include "xbabel/netlink/socket.hpp"

namespace xbabel::kernel {

class NeighbourCache {
public:
    // Without a MAC, the kernel would no longer send to this neighbour without asking first.
    using MacHandler =
        std::function<void(std::uint32_t ifindex, const net::Address&, std::optional<net::MacAddress>)>;

    // Reads the current tables without calling `listener`. Throws std::system_error.
    explicit NeighbourCache(MacHandler listener);

    int fd() const { return events_.fd(); }
    // True if more events are waiting.
    bool process();
    // Calls the listener for each resolved neighbour of a link.
    void replay(std::uint32_t ifindex) const;

    // Has the effect of a packet sent through the kernel: a stale entry is probed, and fails if nobody
    // answers.
    void mark_used(std::uint32_t ifindex, const net::Address& address);
    // Starts to resolve an address that has no entry.
    void resolve(std::uint32_t ifindex, const net::Address& address);

    // Those two only make requests, which wait for the RTNL lock. A refusal means that the entry or its link
    // changed meanwhile, and an event for that is on its way.
    std::vector<netlink::Message> take_requests() { return std::exchange(unsent_, {}); }

    std::uint64_t resyncs() const { return resyncs_; }

private:
    using OnLink = std::pair<std::uint32_t, net::Address>;
    struct CachedMac {
        net::MacAddress mac{};
        bool stale = false;
    };
    using Macs = std::map<OnLink, CachedMac>;

    static std::optional<std::pair<OnLink, std::optional<CachedMac>>> parse(const nlmsghdr& message);
    netlink::Outcome read_all(Macs& table);
    void set(const OnLink& key, const std::optional<CachedMac>& entry);
    void resync();
    void use(const OnLink& key, int flags);

    MacHandler listener_;
    netlink::EventSocket events_;
    netlink::RequestSocket requests_;
    std::vector<netlink::Message> unsent_;
    Macs table_;
    bool out_of_step_ = false;
    std::uint64_t resyncs_ = 0;
};

}  // namespace xbabel::kernel
