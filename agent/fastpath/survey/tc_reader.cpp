#include "survey/tc_reader.hpp"

#include <linux/pkt_cls.h>
#include <linux/pkt_sched.h>
#include <linux/rtnetlink.h>

#include <algorithm>

#include "survey/tc_needs.hpp"

namespace xbabel::fastpath {
namespace {

struct TcFilter {
    std::uint16_t priority = 0;
    std::uint32_t handle = 0;
    std::uint32_t program = 0;  // the id, for a BPF filter
    TcNeeds needs;

    bool is_own() const { return dataplane::ClassicFilters::is_own(priority, handle); }
};

tcmsg tc_request(std::uint32_t ifindex, std::uint32_t parent) {
    return {.tcm_ifindex = static_cast<int>(ifindex), .tcm_parent = parent};
}

netlink::Outcome read_filters(netlink::RequestSocket& socket, std::uint32_t ifindex, std::uint32_t parent,
                              std::vector<TcFilter>& filters) {
    const auto collect = [&](const nlmsghdr& message) {
        const auto header = netlink::header_of<tcmsg>(message);
        const auto attributes = netlink::AttributeList::after<tcmsg>(message);
        if (header.tcm_handle == 0) return;  // the heading of a priority
        TcFilter filter{static_cast<std::uint16_t>(header.tcm_info >> 16), header.tcm_handle};
        if (attributes.text(TCA_KIND) == "bpf") {
            filter.program = attributes.nested(TCA_OPTIONS).get<std::uint32_t>(TCA_BPF_ID).value_or(0);
        }
        filter.needs = needs_of_filter(attributes);
        filters.push_back(filter);
    };
    return socket.dump(netlink::Message(RTM_GETTFILTER, 0, tc_request(ifindex, parent)), collect,
                       [&] { filters.clear(); });
}

// Filters hang on qdiscs, and on the classes that have classes below them.
TcNeeds needs_of_filters(netlink::RequestSocket& socket, std::uint32_t ifindex,
                         std::set<std::uint32_t> parents) {
    socket.dump(netlink::Message(RTM_GETTCLASS, 0, tc_request(ifindex, 0)), [&](const nlmsghdr& message) {
        const std::uint32_t parent = netlink::header_of<tcmsg>(message).tcm_parent;
        if (parent != TC_H_ROOT) parents.insert(parent);
    });
    TcNeeds needs;
    for (const std::uint32_t parent : parents) {
        std::vector<TcFilter> filters;
        if (!read_filters(socket, ifindex, parent, filters)) needs.route = true;
        for (const TcFilter& each : filters) needs.add(each.needs);
    }
    return needs;
}

}  // namespace

void TcReader::note_event(const nlmsghdr& event) {
    const int ifindex = netlink::header_of<tcmsg>(event).tcm_ifindex;
    const bool adds_filter = event.nlmsg_type == RTM_NEWTFILTER;
    // The event of a matchall filter has neither its handle nor its actions.
    const bool is_vague = adds_filter && netlink::header_of<tcmsg>(event).tcm_handle == 0;
    const TcNeeds added =
        adds_filter ? needs_of_filter(netlink::AttributeList::after<tcmsg>(event)) : TcNeeds();
    const std::size_t forgotten = std::erase_if(filter_needs_, [&](const auto& each) {
        TcNeeds together = each.second;
        together.add(added);
        // A filter that comes may add to the needs, and anything that goes may take some away.
        return (ifindex < 0 || each.first == static_cast<std::uint32_t>(ifindex)) &&
               (is_vague || each.second != (adds_filter ? together : TcNeeds()));
    });
    if (forgotten != 0 || event.nlmsg_type == RTM_NEWQDISC || event.nlmsg_type == RTM_DELQDISC)
        forget_qdiscs();
}

bool TcReader::read_qdiscs() {
    std::map<std::uint32_t, TrafficControl> qdiscs;
    std::map<std::uint32_t, std::set<std::uint32_t>> with_filters;
    const auto collect = [&](const nlmsghdr& message) {
        const auto header = netlink::header_of<tcmsg>(message);
        // The kernel's default qdiscs have no handle. They queue, and do not shape.
        if (header.tcm_handle == 0) return;
        const auto ifindex = static_cast<std::uint32_t>(header.tcm_ifindex);
        TrafficControl& tc = qdiscs[ifindex];
        if (header.tcm_parent == TC_H_INGRESS) {
            tc.filters.has_qdisc = true;
            tc.filters.has_egress_side =
                netlink::AttributeList::after<tcmsg>(message).text(TCA_KIND) == "clsact";
        } else {
            tc.has_shaper = true;
            tc.needs.add(needs_of_qdisc(netlink::AttributeList::after<tcmsg>(message)));
            with_filters[ifindex].insert(header.tcm_handle);
        }
    };
    if (!requests_.dump(netlink::Message(RTM_GETQDISC, 0, tcmsg{}), collect, [&] { qdiscs.clear(); }))
        return false;
    // A large shaper has thousands of qdiscs, so its filters are read once, and again only after an event.
    std::erase_if(filter_needs_, [&](const auto& each) { return !with_filters.contains(each.first); });
    for (const auto& [ifindex, parents] : with_filters) {
        const auto [known, is_new] = filter_needs_.try_emplace(ifindex);
        if (is_new) known->second = needs_of_filters(requests_, ifindex, parents);
        qdiscs[ifindex].needs.add(known->second);
    }
    qdiscs_ = std::move(qdiscs);
    return true;
}

TrafficControl TcReader::read(std::uint32_t ifindex) {
    if (!qdiscs_ && !read_qdiscs()) return {.readable = false};
    const auto found = qdiscs_->find(ifindex);
    if (found == qdiscs_->end()) return {};
    TrafficControl tc = found->second;
    std::vector<TcFilter> ingress;
    std::vector<TcFilter> egress;
    if (tc.filters.has_qdisc &&
        !read_filters(requests_, ifindex, TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_INGRESS), ingress))
        tc.readable = false;
    if (tc.filters.has_egress_side &&
        !read_filters(requests_, ifindex, TC_H_MAKE(TC_H_CLSACT, TC_H_MIN_EGRESS), egress))
        egress.assign(1, {});  // what cannot be read is taken for someone else's
    for (const TcFilter& each : ingress) {
        if (each.is_own()) tc.filters.own_handle = each.handle;
        if (each.is_own()) tc.filters.own_program = each.program;
        tc.filters.others_ingress |= !each.is_own();
    }
    for (const TcFilter& each : egress) {
        if (each.is_own()) tc.filters.own_learner = each.program;
        tc.filters.others_egress |= !each.is_own();
        tc.needs.add(each.needs);
    }
    return tc;
}

}  // namespace xbabel::fastpath
