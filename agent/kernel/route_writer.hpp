// The agent's own routes in the kernel: writes differences in batches, and knows what is there.
#pragma once

#include "xbabel/kernel/links.hpp"
#include "xbabel/kernel/route_counters.hpp"
#include "xbabel/kernel/route_plan.hpp"
#include "xbabel/kernel/trace.hpp"

namespace xbabel::kernel {

class RouteWriter : private netlink::RequestSocket {
public:
    RouteWriter(SourceTables& sources, RouteCounters& counters, const KernelEventSink& trace)
        : sources_(sources), counters_(counters), trace_(trace) {}

    std::uint32_t port_id() const;
    bool can_hold_ipv6_sources();
    // The kernel tells of a lost link or address before it drops the routes, with its lock held throughout. A
    // dump need not take that lock, so this does.
    void await_kernel() { ask_link(*this, 1); }

    // Makes `wanted` the routes to `dst`, adding before it deletes.
    void write(const net::Prefix& dst, const std::vector<TableRoute>& wanted, const RouteStore& foreign);
    void refuse(const net::PrefixPair& pair, const netlink::Outcome& outcome);
    std::vector<Refusal> flush();
    bool take_deleted_ipv6() { return std::exchange(deleted_ipv6_, false); }

    // Takes a route that an earlier run left as written by this one.
    void adopt(const TableRoute& route);
    // Whether a dump shows one of the agent's routes as it was written.
    bool confirm(const TableRoute& route);
    // The kernel may not hold this route as written, so the next write() of its destination replaces or
    // deletes it.
    void doubt(const TableRoute& route);

    void begin_dump(net::Family family) { installed_.unmark_all(family); }
    const RouteStore& installed() const { return installed_; }
    // With the source that its table stands for.
    net::PrefixPair pair_of(const RouteKey& key) const;

private:
    void record(const TableRoute& route);
    void remove(const TableRoute& route, const RouteStore& foreign);
    void queue(netlink::Message message, const TableRoute& route, Operation operation);
    void send_queued();
    void fail(const RouteKey& key, const netlink::Outcome& outcome);

    SourceTables& sources_;
    RouteCounters& counters_;
    const KernelEventSink& trace_;
    RouteStore installed_;
    std::vector<std::uint8_t> batch_;
    std::vector<RouteKey> additions_;  // of the batch; a message's sequence number is its position, from 1
    std::vector<Refusal> refusals_;
    bool deleted_ipv6_ = false;
};

}  // namespace xbabel::kernel
