// Serves /metrics, /healthz and /readyz from the loop itself, so any answer proves that the loop turns.
// prometheus-cpp's own server is not used: Debian builds it without IPv6.
#pragma once

#include <memory>

#include "xbabel/control/agent.hpp"

namespace asio {
class io_context;
}

namespace xbabel::control {

class HttpServer {
public:
    // Throws CannotListen.
    HttpServer(asio::io_context& io, const Agent& agent, const std::string& address_and_port);

private:
    class Impl;
    std::shared_ptr<Impl> impl_;
};

}  // namespace xbabel::control
