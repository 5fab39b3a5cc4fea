// Serves /metrics, /healthz and /readyz. Each request waits for the loop to take a snapshot, so an answer
// proves that the loop turns, and the server's threads never touch the agent.
#pragma once

#include <memory>

#include "line_server.hpp"
#include "xbabel/control/agent.hpp"

struct mg_connection;
struct mg_context;

namespace xbabel::control {

class HttpServer {
public:
    // Throws std::runtime_error.
    HttpServer(asio::io_context& io, const Agent& agent, const std::string& address_and_port);
    HttpServer(const HttpServer&) = delete;
    HttpServer& operator=(const HttpServer&) = delete;
    ~HttpServer();

private:
    class Handover;

    static int serve(mg_connection* connection);

    std::shared_ptr<Handover> handover_;
    mg_context* context_ = nullptr;
};

}  // namespace xbabel::control
