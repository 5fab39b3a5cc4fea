// Trace events: what the agent wrote to the kernel's routes and rules, and what it had to put right.
#pragma once

#include <functional>
#include <variant>

#include "xbabel/kernel/route.hpp"

namespace xbabel::kernel {

// A route that the kernel would not, or could not, hold.
struct Refusal {
    net::PrefixPair pair;
    netlink::Outcome outcome;
};

enum class Operation : std::uint8_t { add, replace, remove };

// Writes go in batches, so a refusal follows as an event of its own.
struct RouteWrite {
    Operation operation = Operation::add;
    net::PrefixPair pair;  // for IPv4, with the source that the route's table stands for
    TableRoute route;
};

struct RuleWrite {
    Operation operation = Operation::add;
    std::uint32_t table = 0;
    net::Prefix src;
    std::optional<std::uint32_t> suppress_length;
    netlink::Outcome outcome;
    std::optional<std::uint32_t> go_to;  // the priority that a guard jumps to; it has no table or source
};

// One of the agent's routes was found deleted or altered. The write that restores it follows.
struct RouteRepair {
    net::PrefixPair pair;
    TableRoute route;  // as the agent had written it
};

// The agent's rules were found altered, and have been written again.
struct RuleRepair {};

using KernelEvent = std::variant<RouteWrite, RuleWrite, Refusal, RouteRepair, RuleRepair>;
// No event is built while it is empty. It must not call back into the module.
using KernelEventSink = std::function<void(const KernelEvent&)>;

}  // namespace xbabel::kernel
