// What a FIB does with a packet, by the route that `xbabel lookup` would name.
#pragma once

#include "xbabel/fib/fib.hpp"

namespace xbabel::test {

inline fib::Action look_up(const fib::Fib& fib, const net::Address& dst, const net::Address& src) {
    const auto routes = fib.explain(dst, src);
    return routes.empty() ? fib::Action() : routes.front().attributes.action;
}

}  // namespace xbabel::test
