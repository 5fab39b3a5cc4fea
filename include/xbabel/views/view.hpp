// Shows the running agent to the control socket and the metrics.
#pragma once

#include "xbabel/control/agent.hpp"
#include "xbabel/fastpath/fast_path.hpp"
#include "xbabel/kubernetes/pod_network.hpp"
#include "xbabel/rib/rib.hpp"
#include "xbabel/speaker/speaker.hpp"

namespace xbabel::views {

enum class RunState : std::uint8_t { starting, running, stopping };

struct Lifecycle {
    RunState state = RunState::starting;
    std::chrono::steady_clock::time_point started = std::chrono::steady_clock::now();
    std::uint64_t reloads = 0;
    std::uint64_t failed_reloads = 0;
    std::optional<std::string> reload_error;  // of the last reload
};

// What the view may read of the running agent.
struct Components {
    const config::Config& config;
    const Lifecycle& lifecycle;
    const kernel::Links& links;
    const speaker::Speaker& speaker;
    const babel::Router& router;
    const rib::Rib& rib;
    const fastpath::FastPath& fast_path;
    std::function<std::optional<std::string>()> reload;  // returns why the configuration was refused
    std::function<std::vector<std::string>()> other_warnings;
    std::function<std::uint64_t()> dropped_log_lines;
    const kubernetes::PodNetwork* pod_network = nullptr;
};

// What `components` refers to must outlive the result.
std::unique_ptr<control::Agent> make_view(const Components& components);

control::StatusView status_of(const Components& components);
std::vector<std::string> warnings_of(const Components& components);
control::LookupView look_up(const Components& components, const control::LookupQuery& query);
control::ActionView view_of(const fib::Action& action, const kernel::Links& links);

}  // namespace xbabel::views
