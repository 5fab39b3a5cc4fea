// A line is one address family of one uplink. An ISP's IPv6 and IPv4 come and go apart, so each has its own.
#pragma once

#include "xbabel/uplink/health.hpp"
#include "xbabel/uplink/survey.hpp"

namespace xbabel::uplink {

struct Line {
    std::size_t uplink = 0;  // its place in the settings
    std::string interface;
    net::Family family = net::Family::ipv6;

    // What the machine has.
    std::uint32_t ifindex = 0;  // zero while there is no such interface
    bool has_carrier = false;
    std::optional<fib::Attributes> route;  // its best default, while it has a carrier
    std::vector<net::Prefix> sources;
    std::vector<net::Address> addresses;  // this machine's that belong to it, the best to probe from first
    std::size_t probe_addresses = 0;      // how many of them are fit for probes
    bool is_numbered = false;             // the interface itself has a good one
    bool is_expected = false;             // in this family: it has had a default, or the settings name it

    // What the probes say.
    Health health;
    std::map<net::Address, ProbeLog> targets;
    std::optional<net::Address> probes_from;  // nothing while it is not probed
    std::optional<bool> round_answered;       // nothing if the current round sent no probes
    std::uint64_t rounds = 0;
    Time next_round;
    std::string socket_error;  // why it cannot be probed at all
    std::string send_error;

    // What follows from both.
    State state = State::down;
    bool in_service = false;  // it is up, or the last resort
    bool is_default = false;
    bool is_refused = false;  // the kernel would not take one of its routes
};

// A delegated prefix that no uplink gets.
struct Unassigned {
    net::Prefix prefix;
    std::string reason;  // printable, with the remedy

    std::string to_string() const {
        return fmt::format("the delegated prefix {} has no uplink: {}", prefix, reason);
    }
};

}  // namespace xbabel::uplink
