// Everything that listens for operators: the control socket, metrics and health, and babeld's protocol.
#pragma once

#include <filesystem>
#include <memory>

#include "xbabel/control/agent.hpp"
#include "xbabel/control/trace.hpp"

namespace asio {
class io_context;
}

namespace xbabel::control {

struct ListenAddresses {
    std::filesystem::path socket;
    std::optional<std::string> metrics_listen;
    bool metrics_explicit = false;  // otherwise no failure to listen is an error
    std::optional<std::string> babeld_listen;

    friend bool operator==(const ListenAddresses&, const ListenAddresses&) = default;
};

class Service {
public:
    // Throws std::runtime_error when it cannot listen, as when another agent answers on the socket. It waits
    // for an address that the machine does not have yet.
    Service(asio::io_context& io, Agent& agent, const ListenAddresses& addresses);
    ~Service();

    // Tells monitors that the selected route of a pair has changed. Costs nothing while there is none.
    void route_changed(const net::PrefixPair& pair);
    Tracers& tracers();
    // About once a second.
    void tick();
    std::vector<std::string> warnings() const;

private:
    struct Listeners;
    std::unique_ptr<Listeners> listeners_;
};

}  // namespace xbabel::control
