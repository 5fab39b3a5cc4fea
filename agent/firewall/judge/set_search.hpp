// Works out which packets of a group find which elements of a set.
#pragma once

#include <map>

#include "walk.hpp"

namespace xbabel::firewall {

struct SetSearch {
    std::map<std::uint32_t, PacketSet> found;  // by the element's verdict, an index into Set::verdicts
    PacketSet missing;
    const char* subject = nullptr;  // what makes the outcome differ between the packets of one permit
};

SetSearch search_set(const WalkContext& context, const Set& set, std::span<const Word> key,
                     const Packets& packets);

}  // namespace xbabel::firewall
