#include "apply/flow_offload.hpp"

#include <linux/rtnetlink.h>

#include <utility>

#include "xbabel/kernel/sysctl.hpp"
#include "xbabel/net/socket_option.hpp"

namespace xbabel::fastpath {
namespace {

// An edit takes a few microseconds.
constexpr std::size_t edits_a_slice = 256;

firewall::TcpTimeouts tcp_timeouts() {
    const auto timeout = [](const std::string& name) {
        return std::chrono::seconds(
            kernel::read_sysctl("netfilter/nf_conntrack_tcp_timeout_" + name).value_or(0));
    };
    return {timeout("established"), std::max(timeout("unacknowledged"), timeout("max_retrans"))};
}

void restore_all_timeouts() { firewall::ConntrackEditor().restore_all_timeouts(tcp_timeouts()); }

}  // namespace

FlowOffload::FlowOffload(std::uint32_t flows)
    : table_(flows),
      // A predecessor may have ended while connections that it had offloaded were falling silent.
      inherited_timeouts_(std::async(std::launch::async, restore_all_timeouts)) {}

void FlowOffload::withdraw_unless(const std::optional<PermitPlan>& planned) {
    if (approved_ == planned) return;
    table_.withdraw_approval();
    approved_.reset();
}

void FlowOffload::approve(const std::optional<PermitPlan>& planned) {
    if (approved_ || !planned) return;
    // The events are wanted only while a permit can depend on the kernel's routes, as there can be millions.
    if (std::exchange(follows_routes_, planned->depends_on_routes) != planned->depends_on_routes) {
        for (const int group : {RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV6_ROUTE, RTNLGRP_IPV4_RULE, RTNLGRP_IPV6_RULE,
                                RTNLGRP_NEXTHOP}) {
            net::set_socket_option(route_events_.fd(), SOL_NETLINK,
                                   follows_routes_ ? NETLINK_ADD_MEMBERSHIP : NETLINK_DROP_MEMBERSHIP, group);
        }
    }
    table_.approve(planned->approval);
    approved_ = planned;
}

bool FlowOffload::advance() {
    bool rerouted = false;
    const auto routes = route_events_.read([&](const nlmsghdr&) { rerouted = true; });
    if (rerouted || routes.overflowed) end_permits();
    const bool more_deletions = read_deletions();
    return edit_entries() || more_deletions || routes.more;
}

bool FlowOffload::read_deletions() {
    const auto read = deletions_.read([&](const net::Tuple& original, const net::Tuple& reply) {
        for (const auto& [own, other] : {std::pair{original, reply}, {reply, original}}) {
            table_.revoke(own);
            // As it arrives from a bridge that has already translated the destination.
            table_.revoke({own.src, other.src, own.src_port, other.src_port, own.protocol});
        }
    });
    if (read.overflowed) {
        ++lost_events_;
        table_.begin_generation();
    }
    return read.more;
}

// A busy flow asks many times before the first edit takes effect.
bool FlowOffload::edit_entries() {
    const auto to_relax = table_.take_entries_to_relax(edits_a_slice);
    for (const net::Tuple& tuple : to_relax) {
        if (just_relaxed_.insert(tuple).second) editor_.relax(tuple);
    }
    const auto timeouts = idle_connections_.empty() ? firewall::TcpTimeouts{} : tcp_timeouts();
    for (std::size_t done = 0; done < edits_a_slice && !idle_connections_.empty(); ++done) {
        editor_.restore_timeout(idle_connections_.front(), timeouts);
        idle_connections_.pop_front();
    }
    return to_relax.size() == edits_a_slice || !idle_connections_.empty();
}

void FlowOffload::tick() {
    just_relaxed_.clear();
    for (const net::Tuple& tuple : table_.tick()) idle_connections_.push_back(tuple);
}

void FlowOffload::hand_back() {
    withdraw_unless(std::nullopt);
    editor_.restore_all_timeouts(tcp_timeouts());
}

}  // namespace xbabel::fastpath
