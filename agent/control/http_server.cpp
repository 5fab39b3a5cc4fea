#include "http_server.hpp"

#include <civetweb.h>

#include <condition_variable>
#include <csignal>
#include <mutex>
#include <utility>

#include "metrics.hpp"

namespace xbabel::control {
namespace {

constexpr auto loop_patience = std::chrono::seconds(5);

int respond(mg_connection* connection, int code, const std::string& body) {
    const auto head = fmt::format(
        "HTTP/1.1 {} {}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\nContent-Length: {}\r\n"
        "Connection: close\r\n\r\n",
        code, mg_get_response_code_text(connection, code), body.size());
    const bool head_only = std::string_view(mg_get_request_info(connection)->request_method) == "HEAD";
    const auto reply = head_only ? head : head + body;
    mg_write(connection, reply.data(), reply.size());
    return code;
}

// Threads inherit the signal mask of the one that starts them.
class SignalsBlocked {
public:
    SignalsBlocked() {
        sigset_t all;
        sigfillset(&all);
        pthread_sigmask(SIG_BLOCK, &all, &previous_);
    }
    SignalsBlocked(const SignalsBlocked&) = delete;
    SignalsBlocked& operator=(const SignalsBlocked&) = delete;
    ~SignalsBlocked() { pthread_sigmask(SIG_SETMASK, &previous_, nullptr); }

private:
    sigset_t previous_{};
};

}  // namespace

class HttpServer::Handover : public std::enable_shared_from_this<Handover> {
public:
    Handover(asio::io_context& io, const Agent& agent) : io_(io), agent_(agent) {}

    // On a server thread. Null if the loop does not answer.
    std::shared_ptr<const Snapshot> fetch() {
        std::unique_lock lock(mutex_);
        if (!std::exchange(asked_, true)) post(io_, [self = shared_from_this()] { self->take(); });
        const auto stale = latest_;
        taken_.wait_for(lock, loop_patience, [&] { return closed_ || latest_ != stale; });
        return latest_ == stale ? nullptr : latest_;
    }

    void close() {
        const std::scoped_lock lock(mutex_);
        closed_ = true;
        taken_.notify_all();
    }

private:
    void take() {
        const std::scoped_lock lock(mutex_);
        if (closed_) return;
        latest_ =
            std::make_shared<Snapshot>(Snapshot{agent_.status(), agent_.interfaces(), agent_.neighbours()});
        asked_ = false;
        taken_.notify_all();
    }

    asio::io_context& io_;
    const Agent& agent_;
    std::mutex mutex_;
    std::condition_variable taken_;
    std::shared_ptr<const Snapshot> latest_;
    bool asked_ = false;
    bool closed_ = false;
};

HttpServer::HttpServer(asio::io_context& io, const Agent& agent, const std::string& address_and_port)
    : handover_(std::make_shared<Handover>(io, agent)) {
    // "+PORT" is civetweb's way to listen on both families.
    const auto ports =
        address_and_port.starts_with("[::]:") ? "+" + address_and_port.substr(5) : address_and_port;
    std::array<const char*, 7> options = {"listening_ports",    ports.c_str(), "num_threads", "4",
                                          "request_timeout_ms", "2000",        nullptr};
    static thread_local std::string complaint;
    complaint.clear();
    mg_callbacks callbacks{};
    callbacks.begin_request = serve;
    callbacks.log_message = [](const mg_connection* /*connection*/, const char* message) {
        if (complaint.empty()) complaint = message;
        return 1;
    };
    const SignalsBlocked blocked;
    context_ = mg_start(&callbacks, handover_.get(), options.data());
    if (context_ == nullptr) {
        throw std::runtime_error(
            fmt::format("cannot serve metrics on {}: {}; set \"metrics\": {{\"listen\": ...}} to another "
                        "address, or to null",
                        address_and_port, complaint));
    }
}

HttpServer::~HttpServer() {
    handover_->close();
    mg_stop(context_);
}

int HttpServer::serve(mg_connection* connection) {
    const mg_request_info& request = *mg_get_request_info(connection);
    const std::string_view method = request.request_method;
    const std::string_view path = request.local_uri == nullptr ? "" : request.local_uri;
    if (method != "GET" && method != "HEAD") return respond(connection, 405, "only GET and HEAD\n");
    if (path != "/metrics" && path != "/healthz" && path != "/readyz") {
        return respond(connection, 404, "xbabel serves /metrics, /healthz and /readyz\n");
    }
    const auto snapshot = static_cast<Handover*>(request.user_data)->fetch();
    if (!snapshot) return respond(connection, 503, "the event loop does not answer\n");
    if (path == "/metrics") return respond(connection, 200, metrics_of(*snapshot));
    if (path == "/readyz" && snapshot->status.state != "running") {
        return respond(connection, 503, snapshot->status.state + '\n');
    }
    return respond(connection, 200, "ok\n");
}

}  // namespace xbabel::control
