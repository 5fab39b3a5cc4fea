#include "reload.hpp"

#include <utility>

namespace xbabel::daemon {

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
        if (loaded.kubernetes) loaded.kubernetes->written.reset();
        keys.emplace_back("kubernetes");
    }
    return keys;
}

}  // namespace xbabel::daemon
