#include "xbabel/fastpath/fast_path.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <asio/post.hpp>
#include <list>
#include <utility>

#include "status.hpp"
#include "xbabel/loop/turn.hpp"
#include "xbabel/loop/watch.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {
namespace {

constexpr std::chrono::milliseconds polling_interval{100};
constexpr std::chrono::milliseconds housekeeping_interval{500};

bool wants_fast_path(const config::Config& config) {
    return std::ranges::any_of(config.interfaces, [](const config::InterfaceEntry& each) {
        return each.dataplane.mode != dataplane::Mode::off;
    });
}

int errno_of(const std::exception& error) {
    const auto* failure = dynamic_cast<const std::system_error*>(&error);
    if (failure != nullptr) return failure->code().value();
    return dynamic_cast<const std::bad_alloc*>(&error) != nullptr ? ENOMEM : 0;
}

void warn_of_leftovers(const std::function<void()>& remove) {
    try {
        remove();
    } catch (const std::exception& error) {
        spdlog::warn("cannot remove the fast path's programs: {}", net::printable(error.what()));
    }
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

// Destroying these cancels the calls.
struct FastPath::Wakeups {
    std::list<loop::Ticker> tickers;
    std::list<loop::Watch> watches;
    bool polls = false;
};

FastPath::FastPath(asio::io_context& loop, const kernel::Links& links, const config::Config& config,
                   Requests requests)
    : loop_(loop), links_(links), config_(config), requests_(std::move(requests)) {
    load(true);
    warn_of_idle_urpf(config, is_loaded());
}

FastPath::~FastPath() = default;

// After a throw the maps may lack a change, so they are not used any more.
template <typename Step>
void FastPath::guard(Step step) {
    try {
        if (is_loaded()) step();
    } catch (const std::exception& error) {
        unload();
        fail(error, true);
    }
}

// What has worked before, or lacked only resources, is tried again.
void FastPath::fail(const std::exception& error, bool was_running) {
    const int code = errno_of(error);
    const std::string remedy = remedy_for(code, "");
    const bool tries_again = was_running || next_load_ || !remedy.empty() || code == EAGAIN;
    const Obstacle failure{.detail = net::printable(error.what()),
                           .remedy = tries_again
                                         ? (remedy.empty() ? "" : remedy + "; ") + "xbabel tries again"
                                         : "correct that and reload, or set \"dataplane\": \"off\""};
    if (std::exchange(failure_, failure) != failure) {
        spdlog::warn("the kernel forwards everything, as the fast path {}: {}",
                     was_running ? "has failed" : "cannot start", failure.detail);
    }
    const auto now = std::chrono::steady_clock::now();
    constexpr std::chrono::seconds longest_pause{60};
    pause_ = next_load_ && now < *next_load_ + longest_pause ? std::min(2 * pause_, longest_pause)
                                                             : std::chrono::seconds(1);
    next_load_ = tries_again ? std::optional(now + pause_) : std::nullopt;
}

void FastPath::load(bool at_start) {
    if (!wants_fast_path(config_)) return failure_.reset();
    try {
        if (!remover_) remover_.emplace("xbabel-remover");
        loaded_ = std::make_unique<Reconciler>(links_, config_, requests_.audit, [this] { work_soon(); });
        listen();
        failure_.reset();
    } catch (const std::exception& error) {
        wakeups_.reset();
        loaded_.reset();
        if (at_start && dynamic_cast<const dataplane::Pins::InUse*>(&error) != nullptr) throw;
        fail(error, false);
    }
    if (is_loaded() && !at_start) requests_.replay();
}

void FastPath::tick() {
    if (loop::is_ready(removal_)) removal_ = {};
    if (!is_loaded() && !removal_.valid() && next_load_ && *next_load_ <= std::chrono::steady_clock::now())
        load(false);
}

// A watch must not be destroyed by its own call, so those only ask for work.
void FastPath::listen() {
    wakeups_.reset();
    wakeups_ = std::make_unique<Wakeups>();
    wakeups_->tickers.emplace_back(loop_, housekeeping_interval,
                                   [this] { asio::post(loop_, [this] { housekeep(); }); });
    for (const int fd : loaded_->fds()) wakeups_->watches.emplace_back(loop_, fd, [this] { work_soon(); });
    wakeups_->polls = loaded_->needs_polling();
    if (wakeups_->polls) {
        wakeups_->tickers.emplace_back(loop_, polling_interval, [this] {
            asio::post(loop_, [this] {
                guard([this] { loaded_->poll(); });
                work();
            });
        });
    }
    work_soon();
}

// The kernel forwards from this moment, however long the programs stay.
void FastPath::unload() {
    wakeups_.reset();
    logged_.clear();
    loaded_->dataplane().end_lease();
    removal_ = remover_->ask(
        [leaving = std::move(loaded_)]() mutable {
            warn_of_leftovers([&] { leaving->withdraw(); });
            leaving.reset();
        },
        [this] { asio::post(loop_, [this] { tick(); }); });
}

void FastPath::work() {
    const loop::Step step("the fast path");
    guard([this] {
        if (loaded_->advance()) work_soon();
        if (wakeups_->polls != loaded_->needs_polling()) listen();
    });
    if (std::exchange(followed_tables_, wanted_tables()) != wanted_tables()) requests_.follow_tables();
}

// From any thread.
void FastPath::work_soon() {
    if (is_work_posted_.exchange(true)) return;
    asio::post(loop_, [this] {
        is_work_posted_ = false;
        work();
    });
}

// What passes within moments is left out of the log.
void FastPath::housekeep() {
    const loop::Step step("the fast path");
    guard([this] { loaded_->housekeep(); });
    work();
    if (!is_loaded() || !loaded_->is_started()) return;
    const auto before = std::exchange(logged_, status().obstacles);
    std::erase_if(logged_, [](const Obstacle& each) {
        return each.reason == Obstacle::Reason::self_check || each.reason == Obstacle::Reason::doubt;
    });
    log_obstacles(before, logged_);
}

void FastPath::reconfigure(const config::Config& config) {
    const config::Config before = std::exchange(config_, config);
    config_.pin_dir = before.pin_dir;
    next_load_.reset();
    if (removal_.valid()) {
        next_load_ = std::chrono::steady_clock::now();
    } else if (!is_loaded()) {
        load(false);
    } else if (wants_fast_path(config)) {
        guard([&] {
            wakeups_.reset();
            loaded_->reconfigure(before);
            listen();
        });
    } else {
        unload();
    }
    warn_of_idle_urpf(config, is_loaded() || removal_.valid());
}

void FastPath::link_changed(std::uint32_t ifindex) {
    guard([&] {
        loaded_->link_changed(ifindex);
        work_soon();
    });
}

std::set<std::uint32_t> FastPath::wanted_tables() const {
    return is_loaded() ? loaded_->plan().tables : std::set<std::uint32_t>();
}

void FastPath::update(std::uint32_t table, const fib::Destination& destination) {
    guard([&] { loaded_->dataplane().update(destination, table); });
}

void FastPath::set_complete(std::uint32_t table, bool is_complete) {
    guard([&] { loaded_->set_complete(table, is_complete); });
}

void FastPath::set_doubts(const fib::Doubts& doubts) {
    guard([&] { loaded_->set_doubts(doubts); });
}

void FastPath::flush() {
    guard([this] {
        if (loaded_->flush()) work_soon();
    });
}

// Without the fast path, this takes away what a predecessor left, whose tables nobody would keep.
void FastPath::start() {
    if (!is_loaded() && !removal_.valid()) warn_of_leftovers([this] { cleanup(config_); });
    guard([this] {
        loaded_->start();
        work_soon();
    });
}

// Programs that are pinned stay attached, unless they are withdrawn.
void FastPath::stop(config::OnStop how) {
    if (how == config::OnStop::withdraw) {
        if (is_loaded()) {
            unload();
        } else {
            start();
        }
    }
    guard([this] {
        if (loaded_->is_started()) loaded_->dataplane().renew_lease();
    });
    wakeups_.reset();
    loaded_.reset();
    if (removal_.valid()) removal_.wait();
}

void FastPath::cleanup(const config::Config& config) {
    const kernel::Links links;
    dataplane::Pins pins(config.pin_dir);
    pins.lock();
    remove_hooks(links.all(), pins);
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
    if (failure_) status.obstacles.push_back(*failure_);
    if (is_loaded()) {
        std::vector<Obstacle> others;
        for (const auto& each : {loaded_->self_check().obstacle(), loaded_->offload_failure()}) {
            if (each) others.push_back(*each);
        }
        status = status_of(loaded_->plan(), std::move(others));
        if (loaded_->is_blind()) {
            status.state = "off";
            status.obstacles.push_back(
                {.detail = "the kernel has not answered a question about its links for 5 s",
                 .remedy = "none is needed if another program is changing many links"});
        }
        status.is_settled = loaded_->is_settled();
        status.hook_repairs = loaded_->hook_repairs();
        status.neighbour_resyncs = loaded_->neighbour_resyncs();
    }
    if (removal_.valid()) status.is_settled = false;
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
    if (!is_loaded()) return {.reason = failure_ ? failure_->detail : "\"dataplane\" is \"off\""};
    const auto found = loaded_->plan().links.find(ifindex);
    if (found == loaded_->plan().links.end()) return {.reason = "no such interface"};
    return {found->second.hook, found->second.reason};
}

FastPath::Explanation FastPath::explain(const Query& query, const fib::Action& action) const {
    if (!is_loaded()) return {.reason = hook_of(0).reason};
    return explain_path(loaded_->plan(), loaded_->dataplane(), query, action);
}

}  // namespace xbabel::fastpath
