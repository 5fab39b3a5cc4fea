#include "xbabel/daemon/fast_path.hpp"

#include <spdlog/spdlog.h>

#include <asio/post.hpp>
#include <list>

#include "fast_path_report.hpp"
#include "watch.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::daemon {
namespace {

constexpr std::chrono::milliseconds polling_interval{100};
constexpr std::chrono::milliseconds housekeeping_interval{500};

bool wants_fast_path(const config::Config& config) {
    return std::ranges::any_of(config.interfaces, [](const config::Interface& each) {
        return each.dataplane.mode != dataplane::Mode::off;
    });
}

// The kernel has no such check to fall back on.
void warn_of_idle_urpf(const config::Config& config, bool loaded) {
    for (const config::Interface& each : config.interfaces) {
        if (each.dataplane.urpf == dataplane::Urpf::off ||
            (loaded && each.dataplane.mode != dataplane::Mode::off))
            continue;
        spdlog::warn("{}: \"urpf\" has no effect without the fast path", net::printable(each.name));
    }
}

// Drives FastPorts from the loop.
class LoadedFastPath {
public:
    LoadedFastPath(asio::io_context& loop, const kernel::Links& links, const config::Config& config)
        : ports(links, config),
          loop_(loop),
          polling_(loop, polling_interval, [this] { work(); }),
          housekeeping_(loop, housekeeping_interval, [this] { housekeep(); }) {
        for (const int fd : ports.fds()) watches_.emplace_back(loop, fd, [this] { work(); });
    }

    void maintain() {
        if (ports.dataplane().maintain()) work_soon();
    }

    FastPorts ports;

private:
    void housekeep() {
        ports.housekeep();
        if (!ports.is_started()) return;
        const auto before = std::exchange(logged_, ports.obstacles());
        log_obstacles(before, logged_);
    }

    void work() {
        if (ports.process_events()) work_soon();
        maintain();
    }

    void work_soon() {
        if (std::exchange(*work_posted_, true)) return;
        asio::post(loop_, [this, alive = std::weak_ptr(work_posted_)] {
            if (alive.expired()) return;
            *work_posted_ = false;
            work();
        });
    }

    asio::io_context& loop_;
    Ticker polling_;
    Ticker housekeeping_;
    std::list<Watch> watches_;
    std::vector<kernel::Obstacle> logged_;
    std::shared_ptr<bool> work_posted_ = std::make_shared<bool>(false);
};

}  // namespace

class FastPath::Driver {
public:
    void load(bool at_start) {
        failure.reset();
        if (!wants_fast_path(config)) return;
        try {
            loaded = std::make_unique<LoadedFastPath>(loop, links, config);
        } catch (const std::exception& error) {
            if (at_start && dynamic_cast<const dataplane::Pins::InUse*>(&error) != nullptr) throw;
            failure = {.detail = net::printable(error.what()),
                       .remedy = "correct that and reload, or set \"dataplane\": \"off\""};
            spdlog::warn("the kernel forwards everything, as the fast path cannot start: {}",
                         failure->detail);
        }
    }

    // Also takes away what a predecessor left, whose tables nobody would keep.
    void unload() {
        try {
            if (loaded) {
                loaded->ports.withdraw();
            } else {
                cleanup(config);
            }
        } catch (const std::exception& error) {
            spdlog::warn("cannot remove the fast path's programs: {}", net::printable(error.what()));
        }
        loaded.reset();
    }

    asio::io_context& loop;
    const kernel::Links& links;
    config::Config config;
    std::function<void()> replay;
    std::unique_ptr<LoadedFastPath> loaded;
    std::optional<kernel::Obstacle> failure;
};

FastPath::FastPath(asio::io_context& loop, const kernel::Links& links, const config::Config& config,
                   std::function<void()> replay)
    : driver_(std::make_unique<Driver>(Driver{loop, links, config, std::move(replay)})) {
    driver_->load(true);
    warn_of_idle_urpf(config, is_loaded());
}

FastPath::~FastPath() = default;

void FastPath::reconfigure(const config::Config& config) {
    const auto pin_dir = driver_->config.pin_dir;
    driver_->config = config;
    driver_->config.pin_dir = pin_dir;
    if (!is_loaded()) {
        driver_->load(false);
        if (is_loaded()) driver_->replay();
    } else if (wants_fast_path(config)) {
        driver_->loaded->ports.reconfigure();
    } else {
        driver_->unload();
    }
    warn_of_idle_urpf(config, is_loaded());
}

void FastPath::link_changed(std::uint32_t ifindex) {
    if (is_loaded()) driver_->loaded->ports.link_changed(ifindex);
}

bool FastPath::is_loaded() const { return driver_->loaded != nullptr; }

void FastPath::update(const fib::Destination& destination) {
    if (is_loaded()) driver_->loaded->ports.dataplane().update(destination);
}

void FastPath::flush() {
    if (is_loaded()) driver_->loaded->maintain();
}

void FastPath::start() {
    if (!is_loaded()) return driver_->unload();
    driver_->loaded->ports.start();
}

void FastPath::stop(config::OnStop how) {
    if (how == config::OnStop::withdraw) return driver_->unload();
    if (is_loaded() && driver_->loaded->ports.is_started()) driver_->loaded->ports.dataplane().renew_lease();
    driver_->loaded.reset();
}

void FastPath::cleanup(const config::Config& config) {
    const kernel::Links links;
    kernel::Survey survey;
    dataplane::Pins pins(config.pin_dir);
    pins.lock();
    remove_hooks(links, survey, pins, [](std::uint32_t) { return false; });
    if (!pins.interfaces().empty()) {
        throw std::runtime_error(
            fmt::format("cannot remove the pins in {}: that needs CAP_BPF and write access",
                        net::printable(config.pin_dir.string())));
    }
    pins.remove_if_empty();
}

FastPath::Status FastPath::status() const {
    if (is_loaded()) return report_status(driver_->loaded->ports);
    Status status;
    if (driver_->failure) status.obstacles.push_back(*driver_->failure);
    return status;
}

FastPath::HookStatus FastPath::hook_of(std::uint32_t ifindex) const {
    if (!is_loaded())
        return {.reason = driver_->failure ? driver_->failure->detail : "\"dataplane\" is \"off\""};
    const auto& entries = driver_->loaded->ports.entries();
    const auto entry = entries.find(ifindex);
    if (entry == entries.end()) return {.reason = "no such interface"};
    return {entry->second.plan.hook, entry->second.plan.reason};
}

FastPath::Explanation FastPath::explain(const net::Address& dst, const std::optional<net::Address>& src,
                                        const fib::Action& action) const {
    if (!is_loaded()) return {false, hook_of(0).reason};
    return report_path(driver_->loaded->ports, driver_->config, dst, src, action);
}

const dataplane::Dataplane* FastPath::dataplane() const {
    return is_loaded() ? &driver_->loaded->ports.dataplane() : nullptr;
}

}  // namespace xbabel::daemon
