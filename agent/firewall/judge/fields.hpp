// What a rule finds when it looks at a plain packet of an established, assured connection.
#pragma once

#include <span>

#include "packets.hpp"

namespace xbabel::firewall {

// Which packets are being followed, and where they are.
struct Situation {
    net::Family family = net::Family::ipv4;
    bool tcp = true;
    bool routed = false;  // the leaving interface has been chosen
    bool tracked = true;  // the connection tracker has seen the packet
};

enum class Loaded : std::uint8_t { always, if_long_enough, never };

// Fills the registers `to`. Where nothing is loaded, the kernel goes on to the next rule.
Loaded load_field(const step::Load& load, const Situation& situation, const Packets& packets,
                  std::span<Word> to);

}  // namespace xbabel::firewall
