// The kinds of link that the fast path knows, and what links on top of one another mean for it. A kind that
// is not listed here is the kernel's.
#pragma once

#include "survey/machine.hpp"

namespace xbabel::fastpath {

inline constexpr std::string_view vlan_zero = "vlan 0";

// Whether its packets need nothing but an Ethernet header, or no header.
bool is_plain_link(const kernel::Link& link);

// The link's kind, and a narrower one too where that matters to the link beneath it.
std::set<std::string> stacking_of(const kernel::Link& upper);
// Whether a link of this kind leaves the lower one the untagged frames that are addressed to it.
bool leaves_frames_alone(std::string_view stacked_kind);

// Whether what it sends is passed on to its parent as it is, or with a tag.
bool sends_through_parent(const kernel::Link& upper);
ExitLimits own_limits(const kernel::Link& link, const LinkFacts& facts);
void add_lower_limits(const kernel::Link& upper, const kernel::Link& lower, const ExitLimits& of_lower,
                      ExitLimits& limits);

}  // namespace xbabel::fastpath
