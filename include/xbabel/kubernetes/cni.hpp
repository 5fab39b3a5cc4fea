// What the container runtime needs to give a pod its addresses: a CNI configuration, and the plugins that it
// names. Whatever belongs to another network stays as it is.
#pragma once

#include <filesystem>
#include <span>
#include <vector>

#include "xbabel/net/prefix.hpp"

namespace xbabel::kubernetes {

// The functions that write throw std::system_error.
struct Cni {
    // A configuration that xbabel's would replace or hide. Once xbabel's is there, others are no obstacle.
    std::optional<std::string> other_network() const;
    // Copies those that the node lacks, and renews earlier copies.
    void install_plugins() const;
    bool has_plugins() const;
    void configure(std::span<const net::Prefix> pod_cidrs, unsigned mtu) const;
    void remove() const;

    std::filesystem::path state_dir;  // the same path in the pod and on the node
    std::filesystem::path config_dir = "/etc/cni/net.d";
    std::filesystem::path plugin_dir = "/opt/cni/bin";
    std::filesystem::path bundled_dir = "/usr/lib/xbabel/cni";
};

}  // namespace xbabel::kubernetes
