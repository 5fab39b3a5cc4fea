#include "xbabel/daemon/reloader.hpp"

#include <spdlog/spdlog.h>

#include "xbabel/config/load.hpp"
#include "xbabel/config/written.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::daemon {
namespace {

// Puts the running values back into `loaded` where a change needs a restart, and returns those keys.
std::vector<std::string_view> keep_fixed_settings(const config::Config& running, config::Config& loaded) {
    std::vector<std::string_view> keys;
    const auto keep = [&](std::string_view key, const auto& old, auto& fresh) {
        if (std::exchange(fresh, old) != old) keys.push_back(key);
    };
    keep("router_id", running.babel.router_id, loaded.babel.router_id);
    keep("port", running.babel.port, loaded.babel.port);
    keep("multicast_group", running.babel.multicast_group, loaded.babel.multicast_group);
    keep("kernel.metric", running.kernel.metric, loaded.kernel.metric);
    keep("kernel.reflect_metric", running.babel.reflect_metric, loaded.babel.reflect_metric);
    keep("kernel.export_table", running.kernel.export_table, loaded.kernel.export_table);
    keep("metrics.listen", running.metrics_listen, loaded.metrics_listen);
    keep("babeld_control.listen", running.babeld_listen, loaded.babeld_listen);
    keep("state_dir", running.state_dir, loaded.state_dir);
    keep("socket", running.socket, loaded.socket);
    keep("pin_dir", running.pin_dir, loaded.pin_dir);
    if (running.kubernetes.has_value() != loaded.kubernetes.has_value()) {
        loaded.kubernetes = running.kubernetes;
        keys.emplace_back("kubernetes");
    }
    return keys;
}

}  // namespace

Reloader::Reloader(RunOptions options, config::Config& running, std::function<void()> apply)
    : options_(std::move(options)), running_(running), apply_(std::move(apply)) {
    watch(running);
}

std::optional<std::string> Reloader::reload() {
    try {
        watched_.stamp = config::stamp_of(watched_);
        config::Config loaded = options_.load();
        watch(loaded);
        replace(std::move(loaded));
        return std::nullopt;
    } catch (const config::Error& error) {
        if (error.read_so_far) watch(*error.read_so_far);
        return error.what();
    } catch (const std::bad_alloc&) {
        return "out of memory";
    } catch (const std::exception& error) {
        return net::printable(error.what());
    }
}

void Reloader::replace(config::Config loaded) {
    const auto kept = keep_fixed_settings(running_, loaded);
    config::keep_in_text(running_, loaded, kept);
    for (const std::string_view key : kept)
        loaded.warnings.push_back(fmt::format("the new \"{}\" takes effect with the next restart", key));
    config::Config old = std::exchange(running_, std::move(loaded));
    try {
        apply_();
        is_half_applied_ = false;
    } catch (const std::exception&) {
        running_ = std::move(old);
        restore();
        throw;
    }
}

// What made the new configuration fail, such as a lack of descriptors, may hinder the old one for a while.
void Reloader::restore() {
    try {
        apply_();
        is_half_applied_ = false;
    } catch (const std::exception& error) {
        if (std::exchange(is_half_applied_, true)) return;
        spdlog::error("cannot go back to the running configuration yet: {}", net::printable(error.what()));
    }
}

bool Reloader::tick() {
    if (is_half_applied_) restore();
    return options_.watch && config::stamp_of(watched_) != watched_.stamp;
}

void Reloader::watch(const config::Config& read) {
    watched_.files = read.files;
    watched_.stamp = read.stamp;
}

}  // namespace xbabel::daemon
