#include "holds.hpp"

#include <linux/rtnetlink.h>

namespace xbabel::rib {

bool is_host_on_link(const fib::Fib& fib, const net::PrefixPair& pair) {
    if (!pair.dst().is_host()) return false;
    for (const fib::Route& route : fib.routes_covering(pair.dst().address())) {
        const fib::Attributes& attributes = route.attributes;
        if (route.pair == pair && attributes.origin == fib::Origin::babel) continue;
        return attributes.origin == fib::Origin::kernel && !route.pair.is_source_specific() &&
               !route.pair.dst().is_any() && attributes.action.kind == fib::Action::Kind::forward &&
               !attributes.action.gateway &&
               (attributes.protocol == RTPROT_KERNEL || attributes.protocol == RTPROT_RA);
    }
    return false;
}

}  // namespace xbabel::rib
