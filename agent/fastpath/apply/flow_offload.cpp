#include "apply/flow_offload.hpp"

#include <linux/rtnetlink.h>

#include <utility>

#include "xbabel/net/socket_option.hpp"

namespace xbabel::fastpath {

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
    const std::vector<net::Tuple> to_sign = table_.take_entries_to_sign();
    // A busy flow asks many times before the first edit takes effect.
    keeper_.sign({to_sign.begin(), to_sign.end()});
    return read_deletions() || to_sign.size() == dataplane::FlowTable::most_to_sign || routes.more;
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

void FlowOffload::hand_back() {
    withdraw_unless(std::nullopt);
    keeper_.settle(table_.unfinished(), false);
}

}  // namespace xbabel::fastpath
