// Route attributes that a later Linux may add. No kernel of today can be made to send them.
#include <linux/rtnetlink.h>
#include <sys/socket.h>

#include "machine.hpp"
#include "xbabel/kernel/route.hpp"

namespace xbabel::test {
namespace {

constexpr int future_attribute = 200;

// A route by link 7 with an MTU, one more metric, and one more attribute of its own or of its only hop.
fib::Action action_with(int metric, int attribute, bool in_hop = false) {
    netlink::Message message(
        RTM_NEWROUTE, 0, rtmsg{.rtm_family = AF_INET, .rtm_table = RT_TABLE_MAIN, .rtm_type = RTN_UNICAST});
    message.nest(RTA_METRICS, [&] { message.put(RTAX_MTU, 1400U).put(metric, 1U); });
    if (in_hop) {
        const rtnexthop hop{.rtnh_len = sizeof(rtnexthop) + RTA_LENGTH(4), .rtnh_ifindex = 7};
        message.nest(RTA_MULTIPATH, [&] { message.append(netlink::bytes_of(hop)).put(attribute, 1U); });
    } else {
        message.put(RTA_OIF, 7U).put(attribute, 1U);
    }
    return kernel::parse_route(message.header()).value_or(kernel::TableRoute{}).attributes.action;
}

}  // namespace

TEST_CASE("a route with an attribute or a metric that is not known is the stack's, and not the helper's") {
    using Action = fib::Action;
    CHECK(action_with(RTAX_INITCWND, RTA_PRIORITY) == Action{Action::Kind::forward, 7, std::nullopt, 1400});
    CHECK(action_with(RTAX_INITCWND, RTA_GATEWAY, true).links.size() == 1);
    for (const Action& action :
         {action_with(RTAX_INITCWND, future_attribute), action_with(future_attribute, RTA_PRIORITY),
          action_with(RTAX_INITCWND, future_attribute, true)}) {
        CHECK(action.kind == Action::Kind::kernel);
        CHECK(action.trait == Action::Trait::opaque);
    }
}

}  // namespace xbabel::test
