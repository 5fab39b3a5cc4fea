// What a NIC's driver does with XDP: what the kernel reports of it, and what only its source tells.
#pragma once

#include <cstdint>
#include <optional>
#include <string>

namespace xbabel::fastpath {

struct DriverReport {
    std::string name;
    std::optional<std::uint64_t> xdp_features;  // from Linux 6.3 on
    bool strips_vlan_tags = false;
    bool claims_vlan_filter = false;  // for every kind of tag that it strips
};

struct NicDriver {
    std::string name;
    bool xdp_redirects = false;
    bool xdp_transmits = false;
    bool strips_vlan_tags = false;   // so XDP takes a tagged frame for an untagged one
    bool filters_vlan_tags = false;  // so frames of VLANs that are not configured never arrive
    bool multi_buffer = false;       // without it, XDP and a jumbo MTU exclude each other
    bool swaps_in_place = false;     // it is known to replace a program without resetting the NIC

    friend bool operator==(const NicDriver&, const NicDriver&) = default;
};

NicDriver assess_driver(const DriverReport& report);

}  // namespace xbabel::fastpath
