#include "http_server.hpp"

#include <microhttpd.h>
#include <sys/socket.h>

#include <asio/io_context.hpp>
#include <asio/ip/v6_only.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <asio/steady_timer.hpp>
#include <map>

#include "endpoint.hpp"
#include "metrics.hpp"
#include "xbabel/loop/turn.hpp"
#include "xbabel/net/descriptor.hpp"

namespace xbabel::control {
namespace {

constexpr unsigned max_connections = 64;
constexpr unsigned idle_seconds = 10;

struct HttpReply {
    unsigned code;
    std::string body;
};

HttpReply answer_to(const Agent& agent, std::string_view method, std::string_view path) {
    if (method != "GET" && method != "HEAD") return {MHD_HTTP_METHOD_NOT_ALLOWED, "only GET and HEAD\n"};
    if (path == "/metrics") return {MHD_HTTP_OK, metrics_of(agent)};
    if (path == "/healthz") return {MHD_HTTP_OK, "ok\n"};
    if (path != "/readyz") return {MHD_HTTP_NOT_FOUND, "xbabel serves /metrics, /healthz and /readyz\n"};
    const StatusView status = agent.status();
    if (status.state != "running") return {MHD_HTTP_SERVICE_UNAVAILABLE, status.state + '\n'};
    if (!status.not_ready.empty()) return {MHD_HTTP_SERVICE_UNAVAILABLE, status.not_ready + '\n'};
    return {MHD_HTTP_OK, "ok\n"};
}

MHD_Result serve(void* agent, MHD_Connection* connection, const char* path, const char* method,
                 const char* /*version*/, const char* /*upload*/, std::size_t* /*upload_size*/,
                 void** /*state*/) try {
    auto answer = answer_to(*static_cast<const Agent*>(agent), method, path);
    const std::unique_ptr<MHD_Response, decltype(&MHD_destroy_response)> response(
        MHD_create_response_from_buffer(answer.body.size(), answer.body.data(), MHD_RESPMEM_MUST_COPY),
        MHD_destroy_response);
    if (!response) return MHD_NO;
    MHD_add_response_header(response.get(), "Content-Type", "text/plain; version=0.0.4; charset=utf-8");
    return MHD_queue_response(connection, answer.code, response.get());
} catch (const std::exception&) {
    return MHD_NO;  // an exception must not cross the C library, which closes the connection
}

// A probe must get in however many others sit idle. So a newcomer is never refused: it displaces the oldest
// connection of the address that has the most.
class OpenConnections {
public:
    static void notify(void* self, MHD_Connection* connection, void** /*context*/,
                       MHD_ConnectionNotificationCode code) try {
        auto& open = *static_cast<OpenConnections*>(self);
        if (code == MHD_CONNECTION_NOTIFY_STARTED) return open.add(connection);
        std::erase_if(open.by_age_, [&](const Entry& entry) { return entry.connection == connection; });
    } catch (const std::exception&) {
        return;  // an exception must not cross the C library, whose own limit and timeout still hold
    }

private:
    struct Entry {
        MHD_Connection* connection;
        asio::ip::address peer;
    };

    static int socket_of(MHD_Connection* connection) {
        return MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    }

    void add(MHD_Connection* connection) {
        if (by_age_.size() == max_connections) {
            std::map<asio::ip::address, unsigned> counts;
            for (const Entry& entry : by_age_) ++counts[entry.peer];
            const auto oldest =
                std::ranges::max_element(by_age_, {}, [&](const Entry& entry) { return counts[entry.peer]; });
            ::shutdown(socket_of(oldest->connection), SHUT_RDWR);
            by_age_.erase(oldest);
        }
        asio::ip::tcp::endpoint peer;
        auto size = static_cast<socklen_t>(peer.capacity());
        ::getpeername(socket_of(connection), peer.data(), &size);
        by_age_.push_back({connection, peer.address()});
    }

    std::vector<Entry> by_age_;
};

int listen_on(asio::io_context& io, const asio::ip::tcp::endpoint& endpoint) {
    asio::ip::tcp::acceptor acceptor(io, endpoint.protocol());
    acceptor.set_option(asio::socket_base::reuse_address(true));
    if (endpoint.address().is_v6()) acceptor.set_option(asio::ip::v6_only(false));
    acceptor.bind(endpoint);
    acceptor.listen();
    return acceptor.release();
}

}  // namespace

class HttpServer::Impl : public std::enable_shared_from_this<Impl> {
public:
    Impl(asio::io_context& io, const Agent& agent, int listener)
        : daemon_(
              MHD_start_daemon(MHD_USE_EPOLL, 0, nullptr, nullptr, serve, const_cast<Agent*>(&agent),
                               MHD_OPTION_LISTEN_SOCKET, listener, MHD_OPTION_CONNECTION_LIMIT,
                               2 * max_connections, MHD_OPTION_NOTIFY_CONNECTION, OpenConnections::notify,
                               &connections_, MHD_OPTION_CONNECTION_TIMEOUT, idle_seconds, MHD_OPTION_END),
              MHD_stop_daemon),
          events_(io),
          timer_(io),
          pause_(io) {
        if (!daemon_) throw std::system_error(errno, std::generic_category());
        events_.assign(::dup(MHD_get_daemon_info(daemon_.get(), MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd));
    }

    void await_events() {
        events_.async_wait(asio::posix::descriptor_base::wait_read,
                           [weak = weak_from_this()](asio::error_code error) {
                               const auto self = weak.lock();
                               if (!self || error) return;
                               self->work();
                               self->await_events_when_able();
                           });
    }

private:
    // Without a free descriptor, a client that cannot be accepted would make the loop spin.
    void await_events_when_able() {
        if (net::Descriptor(::dup(events_.native_handle()))) return await_events();
        pause_.expires_after(std::chrono::milliseconds(100));
        pause_.async_wait([weak = weak_from_this()](asio::error_code error) {
            if (const auto self = weak.lock(); self && !error) self->await_events();
        });
    }

    void work() {
        const loop::Step step("a request over HTTP");
        MHD_run(daemon_.get());
        MHD_UNSIGNED_LONG_LONG milliseconds = 0;
        if (MHD_get_timeout(daemon_.get(), &milliseconds) != MHD_YES) return;
        timer_.expires_after(std::chrono::milliseconds(milliseconds));
        timer_.async_wait([weak = weak_from_this()](asio::error_code error) {
            if (const auto self = weak.lock(); self && !error) self->work();
        });
    }

    OpenConnections connections_;
    std::unique_ptr<MHD_Daemon, decltype(&MHD_stop_daemon)> daemon_;
    asio::posix::stream_descriptor events_;
    asio::steady_timer timer_;
    asio::steady_timer pause_;
};

HttpServer::HttpServer(asio::io_context& io, const Agent& agent, const std::string& address_and_port) {
    try {
        impl_ = std::make_shared<Impl>(io, agent, listen_on(io, endpoint_of(address_and_port)));
    } catch (const std::system_error& error) {
        throw CannotListen(
            fmt::format(
                R"(cannot serve metrics on {}: {}; set "metrics": {{"listen": ...}} to another address, or to null)",
                address_and_port, error.code().message()),
            error.code());
    }
    impl_->await_events();
}

}  // namespace xbabel::control
