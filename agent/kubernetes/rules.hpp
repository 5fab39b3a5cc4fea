// The pod network's nftables table. For each family of the pod CIDRs it has a set and two rules:
//
//     forward:      ct state invalid  saddr, daddr in @cluster  saddr, daddr not in POD_CIDR  notrack
//     postrouting:  saddr in POD_CIDR  daddr not in @cluster  masquerade fully-random
//
// The first is for connections that pass this node in one direction only, as Babel's paths allow. conntrack
// calls their packets invalid, and kube-proxy would drop them.
#pragma once

#include <vector>

#include "xbabel/net/prefix.hpp"

namespace xbabel::kubernetes {

struct Rules {
    // These throw std::runtime_error.
    void write() const;
    // Whether the kernel has as many rules in the table as write() puts there.
    bool are_present() const;
    static void remove();

    std::vector<net::Prefix> pod_cidrs;
    std::vector<net::Prefix> inside;
    bool masquerade = true;

    friend bool operator==(const Rules&, const Rules&) = default;
};

}  // namespace xbabel::kubernetes
