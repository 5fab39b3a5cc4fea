#include "route_monitor.hpp"

#include <arpa/inet.h>
#include <linux/filter.h>
#include <linux/rtnetlink.h>
#include <sys/socket.h>

#include <system_error>

namespace xbabel::kernel {

RouteMonitor::RouteMonitor(net::Family family, Listener& listener, std::uint32_t own_port_id)
    : family_(family),
      listener_(listener),
      socket_(NETLINK_ROUTE,
              {family == net::Family::ipv4 ? RTNLGRP_IPV4_ROUTE : RTNLGRP_IPV6_ROUTE, RTNLGRP_NEXTHOP}) {
    if (family == net::Family::ipv4) socket_.join(RTNLGRP_IPV4_RULE);
    // A socket filter loads words in network order.
    std::array<sock_filter, 4> filter{{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(nlmsghdr, nlmsg_pid)),
                                       BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, ntohl(own_port_id), 0, 1),
                                       BPF_STMT(BPF_RET | BPF_K, 0), BPF_STMT(BPF_RET | BPF_K, UINT32_MAX)}};
    const sock_fprog program{filter.size(), filter.data()};
    if (::setsockopt(fd(), SOL_SOCKET, SO_ATTACH_FILTER, &program, sizeof(program)) != 0) {
        throw std::system_error(errno, std::generic_category(), "cannot filter the kernel's route events");
    }
}

void RouteMonitor::start_dump() {
    dumping_ = true;
    if (!socket_.start_dump({RTM_GETROUTE, 0, rtmsg{.rtm_family = netlink::af_of(family_)}}, ++sequence_))
        end_dump(false);
}

bool RouteMonitor::read() {
    const auto progress = socket_.read([this](const nlmsghdr& message) { dispatch(message); }, 512);
    if (progress.overflowed) {
        end_dump(false);
        listener_.on_overflow(family_);
    }
    return progress.more;
}

void RouteMonitor::end_dump(bool complete) {
    if (std::exchange(dumping_, false)) listener_.on_dump_end(family_, complete);
}

void RouteMonitor::dispatch(const nlmsghdr& message) {
    Sighting sighting = Sighting::added;
    switch (message.nlmsg_type) {
        case NLMSG_DONE:
        case NLMSG_ERROR:
            if (message.nlmsg_seq == sequence_) end_dump(static_cast<bool>(netlink::outcome_of(message)));
            return;
        case RTM_NEWRULE:
        case RTM_DELRULE:
            return listener_.on_rule_change();
        case RTM_NEWNEXTHOP:
        case RTM_DELNEXTHOP:
            return listener_.on_nexthop_change(family_, message);
        case RTM_DELROUTE:
            sighting = Sighting::deleted;
            break;
        case RTM_NEWROUTE:
            if ((message.nlmsg_flags & NLM_F_REPLACE) != 0) sighting = Sighting::replaced;
            if ((message.nlmsg_flags & NLM_F_MULTI) != 0) sighting = Sighting::dumped;
            break;
        default:
            return;
    }
    if (const auto route = parse_route(message)) listener_.on_route(*route, message, sighting);
}

}  // namespace xbabel::kernel
