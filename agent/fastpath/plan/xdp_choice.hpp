// Where XDP is safe: whether a link gets the program, and whether that may then take and send frames there.
#pragma once

#include "plan/link.hpp"

namespace xbabel::fastpath {

// Whether the MTU allows frames that the driver cannot give to XDP.
bool exceeds_one_buffer(const LinkSituation& situation);
// For an Ethernet link whose "dataplane" is "auto" or "xdp".
HookChoice choose_xdp_or_tc(const LinkSituation& situation);
// Why an attached XDP program must leave everything to tc.
std::optional<std::string> xdp_must_yield(const LinkSituation& situation,
                                          const dataplane::Hook::State& state);
bool xdp_may_transmit(const LinkSituation& situation, const dataplane::Hook::State& state);

}  // namespace xbabel::fastpath
