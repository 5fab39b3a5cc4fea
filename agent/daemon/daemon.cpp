// The event loop. Every event ends in a turn, which gives each part a slice of a few milliseconds.
#include "xbabel/daemon/daemon.hpp"

#include <spdlog/spdlog.h>

#include <asio/signal_set.hpp>
#include <csignal>

#include "logging.hpp"
#include "resources.hpp"
#include "rib_sinks.hpp"
#include "stop_plan.hpp"
#include "supervisor.hpp"
#include "xbabel/control/service.hpp"
#include "xbabel/daemon/reloader.hpp"
#include "xbabel/fastpath/fast_path.hpp"
#include "xbabel/kernel/sysctl.hpp"
#include "xbabel/kubernetes/pod_network.hpp"
#include "xbabel/kubernetes/prepare.hpp"
#include "xbabel/loop/turn.hpp"
#include "xbabel/loop/watch.hpp"
#include "xbabel/prober/prober.hpp"
#include "xbabel/speaker/carrier_poll.hpp"
#include "xbabel/speaker/speaker.hpp"
#include "xbabel/views/tracing.hpp"
#include "xbabel/views/view.hpp"

namespace xbabel::daemon {
namespace {

using namespace std::chrono_literals;
using views::RunState;

constexpr std::size_t route_changes_a_turn = 256;
// How long neighbours are asked to wait for a successor.
constexpr auto planned_pause = 30s;

class Daemon {
public:
    // Whatever can refuse to start does so here, before anything in the kernel has changed.
    Daemon(RunOptions options, config::Config config)
        : config_(std::move(config)), reloader_(std::move(options), config_, [this] { apply(); }) {
        signals_.add(SIGUSR2);
    }

    void run() {
        spdlog::info("xbabel {} starts with router-id {}", XBABEL_VERSION,
                     babel::to_string(router_.router_id()));
        log_warnings();
        if (config_.kernel.set_sysctls) kernel::prepare_to_route();
        speaker_.reconfigure();
        rib_.load(prober_.saved(), [this] { speaker_.greet(); });
        // A static route that the kernel refuses is withdrawn before anything is announced.
        rib_.step();
        if (pod_network_) pod_network_->start(rib_.main_fib());
        await_signal();
        turn();
        loop_.run();

        fast_path_.stop(stop_.routes);
        if (stop_.routes == config::OnStop::withdraw) tables_->remove_all();
        if (pod_network_) pod_network_->wait();
        directory_.finish();
        if (stop_.uninstalls) kubernetes::remove_from_node(config_);
        spdlog::info(stop_.routes == config::OnStop::withdraw ? "stopped" : "stopped; forwarding goes on");
    }

private:
    // The router announces a route in the turn after its change was taken. So changes are taken only when the
    // RIB can write them at once, and a route is in the kernel before it is announced.
    void turn() {
        const loop::Step step("the protocol");
        router_.advance(Clock::now());
        const std::size_t room = rib_.has_backlog() ? 0 : route_changes_a_turn;
        for (const babel::RouteChange& change : router_.take_route_changes(room)) {
            rib_.apply(change);
            service_.route_changed(change.pair);
            if (pod_network_)
                pod_network_->route_changed(change.pair, change.kind == babel::RouteChange::Kind::forward);
        }
        step_rib();
        prober_.update();
        speaker_.transmit();
        carrier_poll_.update();

        if (lifecycle_.state == RunState::starting && rib_.has_started()) {
            lifecycle_.state = RunState::running;
            supervisor::ready();
        }
        const bool busy = router_.has_route_changes() || rib_.has_work();
        if (lifecycle_.state == RunState::stopping && router_.is_finished()) loop_.stop();
        schedule(busy ? Clock::now() : std::min(router_.next_deadline(), rib_.next_deadline()));
    }

    void step_rib() {
        const loop::Step step("the kernel's routes");
        rib_.step();
    }

    void schedule(Clock::time_point when) {
        timer_.expires_at(when);
        timer_.async_wait([this](std::error_code cancelled) {
            if (!cancelled) turn();
        });
    }

    // `to_ask` are links whose events the kernel may be holding back.
    void read_links(std::span<const std::uint32_t> to_ask = {}) {
        const loop::Step step("the changes of links");
        const std::vector<std::uint32_t> changed = links_.poll(to_ask);
        std::set<std::uint32_t> concerned = links_.take_reconfigured();
        concerned.insert(changed.begin(), changed.end());
        for (const std::uint32_t ifindex : concerned) speaker_.link_changed(ifindex);
        for (const std::uint32_t ifindex : changed) fast_path_.link_changed(ifindex);
        if (!changed.empty()) rib_.links_changed(links_.take_losses());
        turn();
    }

    void tick() {
        const loop::Step step("the work of each second");
        constexpr unsigned ticks_between_trims = 10;
        if (++ticks_ % ticks_between_trims == 0) return_free_memory();
        directory_.tick();
        service_.tick();
        fast_path_.tick();
        speaker_.tick();
        rib_.tick();
        schedule(Clock::now());
        if (pod_network_) pod_network_->tick();
        supervisor::alive();
        tracing_.report_unlogged();
        if (reloader_.tick()) reload();
    }

    std::optional<std::string> reload() {
        if (lifecycle_.state == RunState::stopping) return "the agent is stopping";
        const loop::Step step("a reload");
        const bool announced = lifecycle_.state == RunState::running;
        if (announced) supervisor::reloading();
        lifecycle_.reload_error = reloader_.reload();
        if (lifecycle_.reload_error) {
            ++lifecycle_.failed_reloads;
            spdlog::error("the running configuration stays in force: {}", *lifecycle_.reload_error);
        } else {
            ++lifecycle_.reloads;
            log_warnings();
            spdlog::info("configuration reloaded");
        }
        if (announced) supervisor::ready();
        return lifecycle_.reload_error;
    }

    void log_warnings() const {
        for (const std::string& warning : config_.warnings) spdlog::warn("{}", warning);
    }

    void apply() {
        Log::set_level(config_);
        if (pod_network_) pod_network_->reconfigure();
        tracing_.update();
        speaker_.reconfigure();
        rib_.reconfigure();
        fast_path_.reconfigure(config_);
        schedule(Clock::now());
    }

    // The fast path is not told, so no permit ends for it.
    void node_changed() {
        pod_network_->reconfigure();
        rib_.reconfigure();
        schedule(Clock::now());
    }

    std::vector<std::string> warnings() const {
        std::vector<std::string> found = service_.warnings();
        for (const std::string& problem : {Log::problem(), directory_.problem()}) {
            if (!problem.empty()) found.push_back(problem);
        }
        return found;
    }

    void await_signal() {
        signals_.async_wait([this](std::error_code cancelled, int signal) {
            if (cancelled) return;
            if (signal == SIGHUP) {
                reload();
            } else {
                stop(signal);
            }
            await_signal();
        });
    }

    // A second signal ends the wait for neighbours.
    void stop(int signal) {
        if (std::exchange(lifecycle_.state, RunState::stopping) == RunState::stopping) return loop_.stop();
        supervisor::stopping();
        if (signal == SIGUSR2) return leave({});
        if (!pod_network_) return leave(stop_plan_for(config_.on_stop));
        pod_network_->ask_stop_cause([this](kubernetes::StopCause cause) { leave(stop_plan_for(cause)); });
    }

    void leave(const StopPlan& plan) {
        stop_ = plan;
        spdlog::info("stopping: {}", plan.words);
        if (plan.routes == config::OnStop::withdraw) {
            router_.drain(Clock::now());
        } else if (plan.steers) {
            router_.drain_and_pause(planned_pause, Clock::now());
        } else {
            router_.announce_pause(planned_pause, Clock::now());
        }
        turn();
    }

    asio::io_context loop_{1};
    asio::signal_set signals_{loop_, SIGHUP, SIGINT, SIGTERM};
    config::Config config_;
    Reloader reloader_;
    views::Lifecycle lifecycle_;
    StopPlan stop_;
    unsigned ticks_ = 0;

    state::Directory directory_{config_.state_dir};
    kernel::Links links_;
    speaker::Speaker speaker_{config_, links_, directory_};
    babel::Router& router_ = speaker_.router();
    std::unique_ptr<kubernetes::PodNetwork> pod_network_ =
        config_.kubernetes ? std::make_unique<kubernetes::PodNetwork>(loop_, links_.all(), config_,
                                                                      [this] { node_changed(); })
                           : nullptr;
    fastpath::FastPath fast_path_{loop_,
                                  links_,
                                  config_,
                                  {.replay = [this] { rib_.replay(); },
                                   .follow_tables = [this] { schedule(Clock::now()); },
                                   .audit = [this](net::Family family) { tables_->request_audit(family); }}};
    std::unique_ptr<kernel::Tables> tables_ = kernel::open_tables();
    ToRouter to_router_{router_, [this](const net::PrefixPair& pair) { service_.route_changed(pair); }};
    rib::Rib rib_{
        pod_network_ ? pod_network_->routing_config() : config_,
        links_.all(),
        {*tables_, to_router_, fast_path_, [](const std::string& text) { spdlog::warn("{}", text); },
         [this](net::Family family) { return rib::lowest_default_metric(router_, family); },
         [this] { return links_.is_behind(); }},
        Clock::now};
    prober::Prober prober_{loop_, rib_.uplinks(), directory_, [this] { turn(); }};
    std::unique_ptr<control::Agent> view_ = views::make_view(
        {config_, lifecycle_, links_, speaker_, router_, rib_, fast_path_, [this] { return reload(); },
         [this] { return warnings(); }, Log::dropped_lines, pod_network_.get()});
    control::Service service_{
        loop_,
        *view_,
        {config_.socket, config_.metrics_listen, config_.metrics_explicit, config_.babeld_listen}};
    views::Tracing tracing_{router_, *tables_, links_, service_.tracers()};

    asio::steady_timer timer_{loop_};
    loop::Ticker ticker_{loop_, 1s, [this] { tick(); }};
    speaker::CarrierPoll carrier_poll_{loop_, links_, router_,
                                       [this](const auto& indexes) { read_links(indexes); }};
    loop::Watch link_watch_{loop_, links_.fd(), [this] { read_links(); }};
    loop::Watch ipv4_watch_{loop_, tables_->fd(net::Family::ipv4), [this] { turn(); }};
    loop::Watch ipv6_watch_{loop_, tables_->fd(net::Family::ipv6), [this] { turn(); }};
    loop::Watch packet_watch_{loop_, speaker_.fd(), [this] {
                                  const loop::Step step("Babel's packets");
                                  speaker_.receive();
                                  turn();
                              }};
};

}  // namespace

void run(const RunOptions& options) {
    std::signal(SIGPIPE, SIG_IGN);
    config::Config config = options.load();
    const Log log(config);
    raise_descriptor_limit();
    Daemon(options, std::move(config)).run();
}

void cleanup(const config::Config& config) {
    const Log log(config);
    std::optional<state::Directory> lock;
    if (std::filesystem::exists(config.state_dir)) lock.emplace(config.state_dir);
    // Protocol 42 is babeld's too, so a Babel router on other paths must not be running either.
    const speaker::BabelSocket port(config.babel.port, config.babel.multicast_group);

    fastpath::FastPath::cleanup(config);
    const auto tables = kernel::open_tables();
    tables->load([](std::uint32_t, const net::PrefixPair&) {}, [](std::uint32_t, const fib::Route&) {},
                 [] {});
    tables->remove_all();
    if (config.kubernetes) kubernetes::remove_from_node(config);
}

void prepare_node(const config::Config& config, const std::string& secret) {
    const Log log(config);
    kubernetes::prepare_node(config, secret);
}

}  // namespace xbabel::daemon
