// xbabel as a cluster's pod network. It follows this machine's Node object, and keeps the CNI configuration
// and the masquerade in step with that and with Babel's routes. What may block runs in other threads.
#pragma once

#include <asio/io_context.hpp>
#include <memory>

#include "xbabel/config/config.hpp"
#include "xbabel/fib/fib.hpp"
#include "xbabel/kernel/links.hpp"
#include "xbabel/kubernetes/stop_cause.hpp"
#include "xbabel/metrics/report.hpp"

namespace xbabel::kubernetes {

struct Status {
    std::vector<net::Prefix> pod_cidrs;  // those that it serves
    std::vector<std::string> problems;   // printable
    bool is_set_up = false;              // new pods get a network, if only another one's
};

class PodNetwork {
public:
    // `config` has the section "kubernetes". `on_change` is called when routing_config() is out of date.
    // Throws std::runtime_error outside a pod.
    PodNetwork(asio::io_context& loop, const kernel::LinkMap& links, const config::Config& config,
               std::function<void()> on_change);
    ~PodNetwork();

    // The configuration with what this node announces, for the RIB.
    const config::Config& routing_config() const;
    // Makes that anew: after `on_change`, and when the owner has replaced the configuration.
    void reconfigure();
    // `fib` has the adopted routes, and must outlive this.
    void start(const fib::Fib& fib);
    void route_changed(const net::PrefixPair& pair, bool is_reachable);
    // About once a second.
    void tick();

    // Answers on the loop, within a few seconds.
    void ask_stop_cause(const std::function<void(StopCause)>& done);
    // Once the loop has stopped, and before remove_from_node().
    void wait();

    Status status() const;
    void report_to(metrics::Report& report) const;

private:
    class Impl;
    std::unique_ptr<Impl> impl_;
};

// Removes the CNI configuration, the copied plugins, the rules and the saved state. Throws std::exception.
void remove_from_node(const config::Config& config);

}  // namespace xbabel::kubernetes
