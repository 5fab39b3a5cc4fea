#include "xbabel/control/service.hpp"

#include <spdlog/spdlog.h>

#include "conversations.hpp"
#include "endpoint.hpp"
#include "http_server.hpp"

namespace xbabel::control {

struct Service::Listeners {
    // One that could not be opened yet.
    struct Waiting {
        std::function<void()> open;
        std::string problem;
        bool is_asked_for = true;
    };

    void open_or_wait(std::function<void()> open, bool is_asked_for) {
        try {
            open();
        } catch (const CannotListen& error) {
            if (is_asked_for && error.cause != std::errc::address_not_available) throw;
            spdlog::warn("{}. xbabel keeps trying", error.what());
            waiting.push_back({std::move(open), error.what(), is_asked_for});
        }
    }

    Monitors monitors;
    Tracers tracers;
    std::optional<LineServer> cli;
    std::optional<LineServer> babeld;
    std::optional<HttpServer> http;
    std::vector<Waiting> waiting;
};

Service::Service(asio::io_context& io, Agent& agent, const ListenAddresses& addresses)
    : listeners_(std::make_unique<Listeners>()) {
    listeners_->cli.emplace(LineServer::on_path(io, addresses.socket, [&agent, this] {
        return converse_with_cli(agent, listeners_->monitors, listeners_->tracers);
    }));
    if (const auto& where = addresses.babeld_listen) {
        listeners_->open_or_wait(
            [&io, &agent, this, where = *where] {
                const auto listen = where.starts_with('/') ? LineServer::on_path : LineServer::on_port;
                listeners_->babeld.emplace(listen(io, where, [&agent] { return converse_as_babeld(agent); }));
            },
            true);
    }
    if (const auto& where = addresses.metrics_listen) {
        listeners_->open_or_wait(
            [&io, &agent, this, where = *where] { listeners_->http.emplace(io, agent, where); },
            addresses.metrics_explicit);
    }
}

void Service::tick() {
    std::erase_if(listeners_->waiting, [](const Listeners::Waiting& each) {
        try {
            each.open();
        } catch (const std::runtime_error&) {
            return false;
        }
        spdlog::info("no longer so: {}", each.problem.substr(0, each.problem.find(';')));
        return true;
    });
}

std::vector<std::string> Service::warnings() const {
    std::vector<std::string> found;
    for (const Listeners::Waiting& each : listeners_->waiting) {
        if (each.is_asked_for) found.push_back(each.problem);
    }
    return found;
}

Service::~Service() = default;

void Service::route_changed(const net::PrefixPair& pair) {
    for (Monitor* monitor : listeners_->monitors) monitor->route_changed(pair);
}

Tracers& Service::tracers() { return listeners_->tracers; }

}  // namespace xbabel::control
