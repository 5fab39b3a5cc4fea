#include "xbabel/control/service.hpp"

#include <spdlog/spdlog.h>

#include "conversations.hpp"
#include "http_server.hpp"

namespace xbabel::control {

struct Service::Listeners {
    Monitors monitors;
    Tracers tracers;
    std::optional<LineServer> cli;
    std::optional<LineServer> babeld;
    std::optional<HttpServer> http;
};

Service::Service(asio::io_context& io, Agent& agent, const ListenAddresses& addresses)
    : listeners_(std::make_unique<Listeners>()) {
    listeners_->cli.emplace(LineServer::on_path(io, addresses.socket, [&agent, this] {
        return converse_with_cli(agent, listeners_->monitors, listeners_->tracers);
    }));
    if (const auto& where = addresses.babeld_listen) {
        const auto listen = where->starts_with('/') ? LineServer::on_path : LineServer::on_port;
        listeners_->babeld.emplace(listen(io, *where, [&agent] { return converse_as_babeld(agent); }));
    }
    try {
        if (addresses.metrics_listen) listeners_->http.emplace(io, agent, *addresses.metrics_listen);
    } catch (const std::runtime_error& error) {
        if (addresses.metrics_explicit) throw;
        spdlog::warn("{}", error.what());
    }
}

Service::~Service() = default;

void Service::route_changed(const net::PrefixPair& pair) {
    for (Monitor* monitor : listeners_->monitors) monitor->route_changed(pair);
}

Tracers& Service::tracers() { return listeners_->tracers; }

}  // namespace xbabel::control
