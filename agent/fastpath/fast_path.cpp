#include "xbabel/fastpath/fast_path.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <asio/post.hpp>
#include <list>
#include <utility>

#include "status.hpp"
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
        loaded_ = std::make_unique<Reconciler>(links_, config_, requests_.audit);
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
        loaded_->poll();
        work();
    });
    wakeups_->tickers.emplace_back(loop_, housekeeping_interval, [this] { housekeep(); });
    for (const int fd : loaded_->fds()) wakeups_->watches.emplace_back(loop_, fd, [this] { work(); });
    work_soon();
}

// Also takes away what a predecessor left, whose tables nobody would keep.
void FastPath::unload() {
    try {
        if (loaded_) {
            loaded_->withdraw();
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
    loaded_.reset();
    logged_.clear();
}

void FastPath::work() {
    if (loaded_->advance()) work_soon();
    if (std::exchange(followed_tables_, wanted_tables()) != loaded_->plan().tables) requests_.follow_tables();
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
    loaded_->housekeep();
    if (!loaded_->is_started()) return;
    const auto before = std::exchange(logged_, status().obstacles);
    std::erase_if(logged_, [](const Obstacle& each) { return each.reason == Obstacle::Reason::self_check; });
    log_obstacles(before, logged_);
}

void FastPath::reconfigure(const config::Config& config) {
    const config::Config before = std::exchange(config_, config);
    config_.pin_dir = before.pin_dir;
    if (!is_loaded()) {
        load(false);
        if (is_loaded()) requests_.replay();
    } else if (wants_fast_path(config)) {
        wakeups_.reset();
        loaded_->reconfigure(before);
        listen();
    } else {
        unload();
    }
    warn_of_idle_urpf(config, is_loaded());
}

void FastPath::link_changed(std::uint32_t ifindex) {
    if (!is_loaded()) return;
    loaded_->link_changed(ifindex);
    work_soon();
}

std::set<std::uint32_t> FastPath::wanted_tables() const {
    return is_loaded() ? loaded_->plan().tables : std::set<std::uint32_t>();
}

void FastPath::update(std::uint32_t table, const fib::Destination& destination) {
    if (is_loaded()) loaded_->dataplane().update(destination, table);
}

void FastPath::set_complete(std::uint32_t table, bool is_complete) {
    if (is_loaded()) loaded_->set_complete(table, is_complete);
}

void FastPath::flush() {
    if (is_loaded() && loaded_->flush()) work_soon();
}

void FastPath::start() {
    if (!is_loaded()) return unload();
    loaded_->start();
    work_soon();
}

void FastPath::stop(config::OnStop how) {
    if (how == config::OnStop::withdraw) return unload();
    if (is_loaded() && loaded_->is_started()) loaded_->dataplane().renew_lease();
    release();
}

void FastPath::cleanup(const config::Config& config) {
    const kernel::Links links;
    dataplane::Pins pins(config.pin_dir);
    pins.lock();
    remove_hooks(links, pins);
    pins.remove_flow_table();
    if (!pins.interfaces().empty()) {
        throw std::runtime_error(
            fmt::format("cannot remove the pins in {}: that needs CAP_BPF and write access",
                        net::printable(config.pin_dir.string())));
    }
    pins.remove_if_empty();
}

FastPath::Status FastPath::status() const {
    const bool wants_offload = config_.flow_offload.use != config::OffloadSettings::Use::off;
    Status status;
    if (load_failure_) status.obstacles.push_back(*load_failure_);
    if (is_loaded()) {
        std::vector<Obstacle> others;
        for (const auto& each : {loaded_->self_check().obstacle(), loaded_->offload_failure()}) {
            if (each) others.push_back(*each);
        }
        status = status_of(loaded_->plan(), std::move(others));
        status.hook_repairs = loaded_->hook_repairs();
        status.neighbour_resyncs = loaded_->neighbour_resyncs();
    }
    if (wants_offload && flow_table() == nullptr) status.flow_offload = "unavailable";
    for (Obstacle& each : status.obstacles) {
        if (!wants_offload && each.way_past != Obstacle::WayPast::none)
            each.remedy =
                "set \"flow_offload\": \"auto\" to accelerate established connections, or " + each.remedy;
    }
    return status;
}

void FastPath::report_to(metrics::Report& report) const { report_metrics(status(), loaded_.get(), report); }

const dataplane::Dataplane* FastPath::dataplane() const {
    return is_loaded() ? &loaded_->dataplane() : nullptr;
}

const dataplane::FlowTable* FastPath::flow_table() const {
    return is_loaded() && loaded_->offload() != nullptr ? &loaded_->offload()->table() : nullptr;
}

FastPath::HookStatus FastPath::hook_of(std::uint32_t ifindex) const {
    if (!is_loaded()) return {.reason = load_failure_ ? load_failure_->detail : "\"dataplane\" is \"off\""};
    const auto found = loaded_->plan().links.find(ifindex);
    if (found == loaded_->plan().links.end()) return {.reason = "no such interface"};
    return {found->second.hook, found->second.reason};
}

FastPath::Explanation FastPath::explain(const Query& query, const fib::Action& action) const {
    if (!is_loaded()) return {.reason = hook_of(0).reason};
    return explain_path(loaded_->plan(), loaded_->dataplane(), query, action);
}

}  // namespace xbabel::fastpath
