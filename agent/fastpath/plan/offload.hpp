// Turns the judgement of a ruleset, without I/O, into what flow offload may do on each link, and into words.
#pragma once

#include "survey/machine.hpp"

namespace xbabel::fastpath {

struct OffloadLink {
    firewall::NamedInterface interface;
    bool listed = false;  // in the configuration, so that it gets programs
    EntryReader entry_reader;

    friend bool operator==(const OffloadLink&, const OffloadLink&) = default;
};

struct JudgedRules {
    firewall::Judgement judgement;
    std::vector<OffloadLink> links;   // for which they were judged, by index
    std::uint32_t required_mark = 0;  // if not zero, the operator's mark decides in place of the judgement

    // Whether any connection between these two can get a permit.
    bool allows_permits(net::Family family, std::uint32_t ingress, std::uint32_t egress) const;
    // What the rules allow for packets that arrive on each listed link: none, exempt or by_permit.
    std::map<std::uint32_t, dataplane::Offload> offloads(net::Family family) const;
    dataplane::Approval approval() const;
    bool depends_on_routes() const { return judgement.ipv4.uses_routes || judgement.ipv6.uses_routes; }
    bool exempts(net::Family family) const;
    // The rules and the readers of entries that hold back connections between listed links.
    std::vector<Obstacle> obstacles() const;
};

}  // namespace xbabel::fastpath
