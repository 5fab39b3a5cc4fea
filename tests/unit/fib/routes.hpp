// Routes from literals.
#pragma once

#include "support/lookup.hpp"
#include "support/net.hpp"
#include "xbabel/fib/fib.hpp"

namespace xbabel::test {

inline fib::Action hop(int number) { return fib::Action::via(1, ip(fmt::format("fe80::{}", number))); }

inline fib::Route route(std::string_view dst, std::string_view src, const fib::Action& action,
                        fib::Origin origin = fib::Origin::babel, std::uint32_t metric = 100) {
    return {pair(dst, src), {origin, metric, action}};
}

inline fib::Fib fib_of(const std::vector<fib::Route>& routes) {
    fib::Fib fib;
    for (const fib::Route& each : routes) fib.set(each);
    fib.take_changes();
    return fib;
}

}  // namespace xbabel::test
