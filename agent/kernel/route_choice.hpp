// Which of a pair's routes the kernel uses, after fib_table_lookup() for IPv4 and rt6_select() for IPv6.
#pragma once

#include "xbabel/kernel/route_store.hpp"

namespace xbabel::kernel {

bool is_all_skipped(const fib::Attributes& attributes, net::Family family,
                    const RouteStore::LinkTest& is_skipped);
std::optional<fib::Attributes> choose_among(const RouteStore::Group& group, net::Family family,
                                            const RouteStore::LinkTest& is_skipped);

}  // namespace xbabel::kernel
