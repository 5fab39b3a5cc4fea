#include "xbabel/kubernetes/pod_network.hpp"

#include <spdlog/spdlog.h>

#include "node_watch.hpp"
#include "rules.hpp"
#include "xbabel/kubernetes/cni.hpp"
#include "xbabel/kubernetes/destinations.hpp"
#include "xbabel/net/text.hpp"
#include "xbabel/state/directory.hpp"

namespace xbabel::kubernetes {
namespace {

// How often the rules and files are looked at while nothing that they depend on changes.
constexpr std::chrono::seconds check_interval(3);

// What the node should have.
struct Plan {
    Rules rules;
    unsigned mtu = 0;

    friend bool operator==(const Plan&, const Plan&) = default;
};

// What came of it.
struct Setup {
    std::optional<std::string> other_network;
    std::optional<Rules> rules;  // as the kernel has them
    bool is_complete = false;
    std::string problem;
};

// The configuration comes last, as it makes the node take pods.
Setup carry_out(const Plan& plan, const Cni& cni, const Setup& last) {
    Setup setup;
    try {
        setup.other_network = cni.other_network();
        if (setup.other_network) {
            setup.problem =
                fmt::format("{} belongs to another pod network; remove it for xbabel to be this node's",
                            net::printable(*setup.other_network));
        }
        if (setup.other_network || plan.rules.pod_cidrs.empty()) return setup;
        if (last.rules != plan.rules || !plan.rules.are_present()) plan.rules.write();
        setup.rules = plan.rules;
        if (!cni.has_plugins()) cni.install_plugins();
        cni.configure(plan.rules.pod_cidrs, plan.mtu);
        setup.is_complete = true;
    } catch (const std::exception& error) {
        setup.problem = net::printable(error.what());
    }
    return setup;
}

// Pods get the MTU of the narrowest Babel link, which spares most of their packets path MTU discovery.
unsigned pod_mtu(const config::Config& config, const kernel::LinkMap& links) {
    if (config.kubernetes->mtu != 0) return config.kubernetes->mtu;
    std::optional<unsigned> smallest;
    for (const auto& [index, link] : links) {
        const config::InterfaceEntry* entry = config.find_interface(link.name);
        if (entry != nullptr && entry->speaks_babel && link.up && !link.loopback)
            smallest = std::min(link.mtu, smallest.value_or(link.mtu));
    }
    return std::max(smallest.value_or(1500), 1280U);
}

}  // namespace

class PodNetwork::Impl {
    friend class PodNetwork;

public:
    Impl(asio::io_context& loop, const kernel::LinkMap& links, const config::Config& config,
         std::function<void()> on_change)
        : loop_(loop),
          links_(links),
          config_(config),
          on_change_(std::move(on_change)),
          cni_{config.state_dir},
          setup_{cni_.other_network()},
          watch_(loop, config, [this] { node_changed(); }) {}

private:
    // Beside another network, the pod CIDRs are that one's to route.
    Node served() const {
        Node node = watch_.node();
        if (setup_.other_network) node.pod_cidrs.clear();
        return node;
    }

    void review_routes() {
        for (const net::Prefix& dst : fib_->destinations_after(std::nullopt, 4 * Destinations::limit)) {
            for (const auto& [pair, attributes] : fib_->routes_to(dst)) {
                if (attributes.origin == fib::Origin::babel &&
                    attributes.action.kind == fib::Action::Kind::forward)
                    destinations_.learn(pair);
            }
        }
    }

    void node_changed() {
        on_change_();
        keep_up();
    }

    void keep_up() {
        if (upkeep_.is_busy()) return;
        const auto now = std::chrono::steady_clock::now();
        Plan wanted{{watch_.node().pod_cidrs, destinations_.inside(now), config_.kubernetes->masquerade},
                    pod_mtu(config_, links_)};
        if (wanted == plan_ && now < next_check_) return;
        plan_ = std::move(wanted);
        next_check_ = now + check_interval;
        // Neither plan_ nor setup_ changes while the worker is busy.
        upkeep_.run(
            loop_, [this] { return carry_out(plan_, cni_, setup_); },
            [this](const Setup& setup) { take(setup); });
    }

    void take(const Setup& setup) {
        const Setup last = std::exchange(setup_, setup);
        if (!setup.problem.empty() && setup.problem != last.problem) spdlog::warn("{}", setup.problem);
        if (setup.is_complete && !last.is_complete)
            spdlog::info("pods get their addresses from {}", fmt::join(plan_.rules.pod_cidrs, " and "));
        if (setup.other_network.has_value() != last.other_network.has_value()) on_change_();
    }

    asio::io_context& loop_;
    const kernel::LinkMap& links_;
    const config::Config& config_;
    config::Config with_node_;
    std::function<void()> on_change_;
    const fib::Fib* fib_ = nullptr;
    Destinations destinations_;
    Cni cni_;
    Plan plan_;
    Setup setup_;
    std::chrono::steady_clock::time_point next_check_;
    NodeWatch watch_;
    loop::Worker upkeep_{"xbabel-pods"};
};

PodNetwork::PodNetwork(asio::io_context& loop, const kernel::LinkMap& links, const config::Config& config,
                       std::function<void()> on_change)
    : impl_(std::make_unique<Impl>(loop, links, config, std::move(on_change))) {
    reconfigure();
}

PodNetwork::~PodNetwork() = default;

void PodNetwork::reconfigure() {
    impl_->watch_.reconfigure(*impl_->config_.kubernetes);
    impl_->destinations_.configure(impl_->config_.kubernetes->cluster_cidrs);
    if (impl_->fib_ != nullptr) impl_->review_routes();
    impl_->with_node_ = with_node(impl_->config_, impl_->served());
}

const config::Config& PodNetwork::routing_config() const { return impl_->with_node_; }

void PodNetwork::start(const fib::Fib& fib) {
    impl_->fib_ = &fib;
    impl_->review_routes();
    tick();
}

void PodNetwork::route_changed(const net::PrefixPair& pair, bool is_reachable) {
    if (is_reachable) {
        impl_->destinations_.learn(pair);
    } else {
        impl_->destinations_.lose(pair, std::chrono::steady_clock::now());
    }
}

void PodNetwork::tick() {
    impl_->watch_.tick();
    impl_->keep_up();
}

void PodNetwork::ask_stop_cause(const std::function<void(StopCause)>& done) {
    impl_->watch_.ask_stop_cause(done);
}

void PodNetwork::wait() {
    impl_->watch_.wait();
    impl_->upkeep_.stop();
}

Status PodNetwork::status() const {
    const Setup& setup = impl_->setup_;
    Status status{impl_->served().pod_cidrs, {}, setup.is_complete || setup.other_network};
    for (const std::string& problem : {setup.problem, impl_->watch_.problem()}) {
        if (!problem.empty()) status.problems.push_back(problem);
    }
    if (impl_->destinations_.is_overfull()) {
        status.problems.push_back(
            fmt::format("traffic to routes past the first {} is masqueraded; set kubernetes.cluster_cidrs",
                        Destinations::limit));
    }
    return status;
}

void PodNetwork::report_to(metrics::Report& report) const {
    report.gauge({"kubernetes_failing", "1 while this part of the pod network has a problem."})
        .set({{"part", "node"}}, !impl_->watch_.problem().empty())
        .set({{"part", "setup"}}, !impl_->setup_.problem.empty())
        .set({{"part", "destinations"}}, impl_->destinations_.is_overfull());
}

void remove_from_node(const config::Config& config) {
    Cni{config.state_dir}.remove();
    Rules::remove();
    std::filesystem::remove(config.state_dir / NodeWatch::file_name);
    state::Directory::remove_files(config.state_dir);
}

}  // namespace xbabel::kubernetes
