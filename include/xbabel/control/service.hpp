// Everything that listens for operators: the control socket, metrics and health, and babeld's protocol.
#pragma once

#include <filesystem>
#include <memory>

#include "xbabel/control/agent.hpp"

namespace asio {
class io_context;
}

namespace xbabel::control {

struct Settings {
    std::filesystem::path socket;
    std::optional<std::string> metrics_listen;
    bool metrics_explicit = false;  // otherwise a failure to listen is only a warning
    std::optional<std::string> babeld_listen;

    friend bool operator==(const Settings&, const Settings&) = default;
};

class Service {
public:
    // Throws std::runtime_error when it cannot listen, as when another agent answers on the socket.
    Service(asio::io_context& io, Agent& agent, const Settings& settings);
    ~Service();

    // Tells monitors that the selected route of a pair has changed. Costs nothing while there is none.
    void route_changed(const net::PrefixPair& pair);

private:
    struct Listeners;
    std::unique_ptr<Listeners> listeners_;
};

}  // namespace xbabel::control
