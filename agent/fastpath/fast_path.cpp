#include "xbabel/fastpath/fast_path.hpp"

#include <spdlog/spdlog.h>

#include <asio/post.hpp>
#include <list>

#include "flow_offload.hpp"
#include "report.hpp"
#include "self_check.hpp"
#include "xbabel/net/text.hpp"
#include "xbabel/net/watch.hpp"

namespace xbabel::fastpath {
namespace {

constexpr std::chrono::milliseconds polling_interval{100};
constexpr std::chrono::milliseconds housekeeping_interval{500};

bool wants_fast_path(const config::Config& config) {
    return std::ranges::any_of(config.interfaces, [](const config::InterfaceEntry& each) {
        return each.dataplane.mode != dataplane::Mode::off;
    });
}

// The kernel has no such check to fall back on.
void warn_of_idle_urpf(const config::Config& config, bool loaded) {
    for (const config::InterfaceEntry& each : config.interfaces) {
        if (each.dataplane.urpf == dataplane::Urpf::off ||
            (loaded && each.dataplane.mode != dataplane::Mode::off))
            continue;
        spdlog::warn("{}: \"urpf\" has no effect without the fast path", net::printable(each.name));
    }
}

}  // namespace

// All that makes the loop call the fast path. Destroying it cancels the calls.
struct FastPath::Wakeups {
    std::list<net::Ticker> tickers;
    std::list<net::Watch> watches;
    std::shared_ptr<bool> work_posted = std::make_shared<bool>(false);
};

FastPath::FastPath(asio::io_context& loop, const kernel::Links& links, const config::Config& config,
                   Requests requests)
    : loop_(loop), links_(links), config_(config), requests_(std::move(requests)) {
    load(true);
    warn_of_idle_urpf(config, is_loaded());
}

FastPath::~FastPath() = default;

void FastPath::load(bool at_start) {
    load_failure_.reset();
    if (!wants_fast_path(config_)) return;
    try {
        load_offload();
        if (!dataplane_) dataplane_ = std::make_unique<dataplane::Dataplane>();
        policy_ = std::make_unique<PolicyManager>(*dataplane_);
        manager_ = std::make_unique<LinkManager>(*dataplane_, links_, *policy_, config_);
        self_check_ = std::make_unique<SelfCheck>(*dataplane_, *manager_, *policy_, links_, requests_.audit);
        listen();
    } catch (const std::exception& error) {
        release();
        if (at_start && dynamic_cast<const dataplane::Pins::InUse*>(&error) != nullptr) throw;
        load_failure_ = {.detail = net::printable(error.what()),
                         .remedy = "correct that and reload, or set \"dataplane\": \"off\""};
        spdlog::warn("the kernel forwards everything, as the fast path cannot start: {}",
                     load_failure_->detail);
    }
}

void FastPath::listen() {
    wakeups_.reset();
    wakeups_ = std::make_unique<Wakeups>();
    wakeups_->tickers.emplace_back(loop_, polling_interval, [this] {
        if (offload_) offload_->tick();
        work();
    });
    wakeups_->tickers.emplace_back(loop_, housekeeping_interval, [this] { housekeep(); });
    for (const int fd : manager_->fds()) wakeups_->watches.emplace_back(loop_, fd, [this] { work(); });
    wakeups_->watches.emplace_back(loop_, policy_->fd(), [this] { work(); });
    if (!offload_) return;
    for (const int fd : offload_->fds())
        wakeups_->watches.emplace_back(loop_, fd, [this] { work_on_offload(); });
}

// Also takes away what a predecessor left, whose tables nobody would keep.
void FastPath::unload() {
    try {
        if (is_loaded()) {
            manager_->withdraw();
            if (offload_) offload_->hand_back();
        } else {
            cleanup(config_);
        }
    } catch (const std::exception& error) {
        spdlog::warn("cannot remove the fast path's programs: {}", net::printable(error.what()));
    }
    release();
}

// Programs that are pinned stay attached.
void FastPath::release() {
    wakeups_.reset();
    self_check_.reset();
    manager_.reset();
    policy_.reset();
    dataplane_.reset();
    offload_.reset();
    offload_failure_.reset();
    logged_.clear();
}

void FastPath::follow_policy() {
    if (!policy_->process()) return;
    manager_->policy_changed();
    requests_.follow_tables();
    if (offload_) work_soon();
}

void FastPath::work() {
    follow_policy();
    if (manager_->process_events()) work_soon();
    work_on_offload();
    flush();
}

void FastPath::work_soon() {
    if (std::exchange(*wakeups_->work_posted, true)) return;
    asio::post(loop_, [this, alive = std::weak_ptr(wakeups_->work_posted)] {
        if (alive.expired()) return;
        *wakeups_->work_posted = false;
        work();
    });
}

void FastPath::housekeep() {
    policy_->housekeep();
    manager_->housekeep();
    if (!manager_->is_started()) return;
    self_check_->tick();
    const auto before = std::exchange(logged_, status().obstacles);
    std::erase_if(logged_, [](const Obstacle& each) { return each.reason == Obstacle::Reason::self_check; });
    log_obstacles(before, logged_);
}

void FastPath::reconfigure(const config::Config& config) {
    const auto pin_dir = config_.pin_dir;
    const bool resized = config.flow_offload.flows != config_.flow_offload.flows;
    config_ = config;
    config_.pin_dir = pin_dir;
    if (!is_loaded()) {
        load(false);
        if (is_loaded()) requests_.replay();
    } else if (wants_fast_path(config)) {
        wakeups_.reset();
        if (resized || config.flow_offload.use == config::OffloadSettings::Use::off) unload_offload();
        if (offload_) {
            offload_->reconfigure();
        } else {
            load_offload();
        }
        manager_->reconfigure();
        listen();
        work_soon();
    } else {
        unload();
    }
    warn_of_idle_urpf(config, is_loaded());
}

void FastPath::link_changed(std::uint32_t ifindex) {
    if (!is_loaded()) return;
    if (offload_) offload_->links_changed();
    policy_->links_changed();
    manager_->link_changed(ifindex);
    work_soon();
}

std::set<std::uint32_t> FastPath::wanted_tables() const {
    return is_loaded() ? policy_->wanted_tables() : std::set<std::uint32_t>();
}

void FastPath::update(std::uint32_t table, const fib::Destination& destination) {
    if (is_loaded()) dataplane_->update(destination, table);
}

void FastPath::complete_table(std::uint32_t table) {
    if (is_loaded()) policy_->complete_table(table);
}

void FastPath::drop_table(std::uint32_t table) {
    if (is_loaded()) policy_->drop_table(table);
}

void FastPath::flush() {
    if (!is_loaded()) return;
    if (policy_->is_outdated()) follow_policy();
    if (dataplane_->maintain()) work_soon();
}

void FastPath::start() {
    if (!is_loaded()) return unload();
    follow_policy();
    manager_->start();
}

void FastPath::stop(config::OnStop how) {
    if (how == config::OnStop::withdraw) return unload();
    if (is_loaded() && manager_->is_started()) dataplane_->renew_lease();
    release();
}

void FastPath::cleanup(const config::Config& config) {
    const kernel::Links links;
    LinkInspector inspector;
    dataplane::Pins pins(config.pin_dir);
    pins.lock();
    remove_hooks(links, inspector, pins, [](std::uint32_t) { return false; });
    if (!pins.interfaces().empty()) {
        throw std::runtime_error(
            fmt::format("cannot remove the pins in {}: that needs CAP_BPF and write access",
                        net::printable(config.pin_dir.string())));
    }
    pins.remove_if_empty();
}

FastPath::Status FastPath::status() const {
    Status status = is_loaded() ? report_status(*manager_) : Status();
    if (is_loaded()) {
        std::ranges::copy(policy_->obstacles(!offload_), std::back_inserter(status.obstacles));
        if (auto obstacle = self_check_->obstacle()) status.obstacles.push_back(std::move(*obstacle));
        if (status.state == "active" && !status.obstacles.empty()) status.state = "partial";
    }
    add_offload_status(status);
    if (load_failure_) status.obstacles.push_back(*load_failure_);
    return status;
}

FastPath::HookStatus FastPath::hook_of(std::uint32_t ifindex) const {
    if (!is_loaded()) return {.reason = load_failure_ ? load_failure_->detail : "\"dataplane\" is \"off\""};
    const auto found = manager_->managed().find(ifindex);
    if (found == manager_->managed().end()) return {.reason = "no such interface"};
    return {found->second.plan.hook, found->second.plan.reason};
}

FastPath::Explanation FastPath::explain(const Query& query, const fib::Action& action) const {
    if (!is_loaded()) return {.reason = hook_of(0).reason};
    return report_path(*manager_, *dataplane_, config_, query, action);
}

}  // namespace xbabel::fastpath
