#include "xbabel/kernel/route_query.hpp"

#include <linux/rtnetlink.h>
#include <netinet/in.h>

#include "xbabel/kernel/route.hpp"

namespace xbabel::kernel {

std::optional<fib::Action> ask_route(netlink::RequestSocket& socket, const RouteQuery& query) {
    const auto bits = static_cast<std::uint8_t>(query.dst.bits());
    netlink::Message request(
        RTM_GETROUTE, 0, rtmsg{netlink::af_of(query.dst.family()), bits, query.src ? bits : std::uint8_t{0}});
    request.put(RTA_DST, query.dst).put(RTA_MARK, query.mark);
    if (query.src) request.put(RTA_SRC, *query.src);
    if (query.iif != 0) request.put(RTA_IIF, query.iif);
    if (query.oif != 0) request.put(RTA_OIF, query.oif);
    if (query.src_port != 0) {
        request.put<std::uint8_t>(RTA_IP_PROTO, IPPROTO_UDP);
        request.put(RTA_SPORT, htons(query.src_port)).put(RTA_DPORT, htons(query.dst_port));
    }
    std::optional<fib::Action> action;
    const int error =
        socket.request(request, [&](const nlmsghdr& reply) { action = parse_answer(reply); }).error;
    // No route, `unreachable`, `prohibit`, `blackhole` or a martian, `throw`, and rp_filter.
    constexpr std::array refusals{ENETUNREACH, EHOSTUNREACH, EACCES, EINVAL, EAGAIN, EXDEV};
    if (std::ranges::count(refusals, error) != 0) return fib::Action{fib::Action::Kind::reject};
    return action;
}

}  // namespace xbabel::kernel
