// What the pod network needs of this machine's Node object, and the settings that follow from it.
#pragma once

#include "xbabel/config/config.hpp"

namespace xbabel::kubernetes {

struct Node {
    std::string name;
    std::vector<net::Prefix> pod_cidrs;  // at most one of each family
    std::vector<net::Address> addresses;

    friend bool operator==(const Node&, const Node&) = default;
};

// From the API's JSON. Throws std::runtime_error, which names the field.
Node parse_node(std::string_view json);
// In the same form, with nothing else.
std::string to_json(const Node& node);

// Adds what announces the pod CIDRs, the node's addresses and those of its Babel interfaces. The operator's
// own entries come first, and win.
config::Config with_node(config::Config config, const Node& node);

}  // namespace xbabel::kubernetes
