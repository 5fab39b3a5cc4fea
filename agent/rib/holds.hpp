// When a retracted route need not be held unreachable.
#pragma once

#include "xbabel/fib/fib.hpp"

namespace xbabel::rib {

// Whether the pair is a host that, without Babel's route, is reached directly on a connected network. Such
// packets cannot loop, and a neighbour whose router has died is still there.
bool is_host_on_link(const fib::Fib& fib, const net::PrefixPair& pair);

}  // namespace xbabel::rib
