#include "line_server.hpp"

#include <fmt/core.h>
#include <sys/stat.h>

#include <algorithm>
#include <asio/basic_socket_acceptor.hpp>
#include <asio/generic/stream_protocol.hpp>
#include <asio/io_context.hpp>
#include <asio/local/stream_protocol.hpp>
#include <asio/steady_timer.hpp>
#include <asio/write.hpp>
#include <filesystem>
#include <vector>

#include "endpoint.hpp"
#include "xbabel/loop/turn.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::control {
namespace {

using Protocol = asio::generic::stream_protocol;
constexpr auto watch_interval = std::chrono::milliseconds(100);

class Client : public std::enable_shared_from_this<Client> {
public:
    Client(Protocol::socket socket, std::unique_ptr<Conversation> conversation)
        : socket_(std::move(socket)), timer_(socket_.get_executor()), conversation_(std::move(conversation)) {
        asio::error_code ignored;
        socket_.non_blocking(true, ignored);
        conversation_->wake = [this] { timer_.cancel(); };
    }

    void produce() {
        const loop::Step step("a client of the control socket");
        output_.clear();
        const auto next = conversation_->produce(output_);
        if (!output_.empty()) last_active_ = std::chrono::steady_clock::now();
        // Even an empty write completes through the loop, which gives other work its turn.
        asio::async_write(socket_, asio::buffer(output_),
                          [self = shared_from_this(), next](asio::error_code error, std::size_t /*size*/) {
                              if (!error && self->conversation_) self->proceed(next);
                          });
    }

    void close() {
        conversation_.reset();
        asio::error_code ignored;
        socket_.close(ignored);
    }

    std::chrono::steady_clock::time_point last_active() const { return last_active_; }

private:
    // The connection ends when this returns with nothing left to wait for.
    void proceed(Conversation::Next next) {
        using enum Conversation::Next;
        if (next == close) return;
        if (next == more || take_request()) return produce();
        if (input_ended_ || input_.size() > LineServer::max_request_size) return;
        auto resume = [self = shared_from_this()](asio::error_code error) {
            const bool woken = error == asio::error::operation_aborted;
            if ((!error || woken) && self->conversation_) self->produce();
        };
        if (next == request) return socket_.async_wait(Protocol::socket::wait_read, std::move(resume));
        timer_.expires_after(watch_interval);
        timer_.async_wait(std::move(resume));
    }

    bool take_request() {
        while (!input_ended_ && input_.find('\n') == std::string::npos &&
               input_.size() <= LineServer::max_request_size) {
            std::array<char, 512> block{};
            asio::error_code error;
            input_.append(block.data(), socket_.read_some(asio::buffer(block), error));
            if (error == asio::error::would_block) break;
            input_ended_ = static_cast<bool>(error);
        }
        if (input_ended_ && !input_.empty() && !input_.ends_with('\n')) input_ += '\n';
        const auto end = input_.find('\n');
        if (end == std::string::npos) return false;
        conversation_->request(std::string_view(input_).substr(0, end));
        input_.erase(0, end + 1);
        return true;
    }

    Protocol::socket socket_;
    asio::steady_timer timer_;
    std::unique_ptr<Conversation> conversation_;
    std::string input_;
    std::string output_;
    bool input_ended_ = false;
    std::chrono::steady_clock::time_point last_active_ = std::chrono::steady_clock::now();
};

[[noreturn]] void cannot_listen(std::string_view where, std::string_view cause, std::error_code code = {}) {
    throw CannotListen(fmt::format("cannot listen on {}: {}", net::printable(where), cause), code);
}

void remove_stale_socket(asio::io_context& io, const std::string& path) {
    if (!std::filesystem::exists(path)) return;
    if (!std::filesystem::is_socket(path)) cannot_listen(path, "a file that is not a socket is in the way");
    asio::local::stream_protocol::socket probe(io);
    asio::error_code error;
    probe.connect(path, error);
    if (!error) cannot_listen(path, "another agent is running there; give each its own \"socket\"");
    std::filesystem::remove(path);
}

}  // namespace

class LineServer::Impl : public std::enable_shared_from_this<Impl> {
public:
    Impl(asio::io_context& io, const Protocol::endpoint& endpoint, std::string path, Factory factory)
        : acceptor_(io, endpoint.protocol()),
          retry_(io),
          path_(std::move(path)),
          factory_(std::move(factory)) {
        // The file takes its mode from the socket, so it is never open to others.
        ::fchmod(acceptor_.native_handle(), S_IRUSR | S_IWUSR);
        acceptor_.set_option(asio::socket_base::reuse_address(true));
        acceptor_.bind(endpoint);
        acceptor_.listen();
    }

    void accept() {
        acceptor_.async_accept([self = shared_from_this()](asio::error_code error, Protocol::socket socket) {
            if (!self->acceptor_.is_open()) return;
            if (error) return self->accept_later();
            self->admit(std::move(socket));
            self->accept();
        });
    }

    void close() {
        asio::error_code ignored;
        acceptor_.close(ignored);
        if (!path_.empty()) ::unlink(path_.c_str());
        for (const auto& client : clients_) {
            if (const auto connection = client.lock()) connection->close();
        }
    }

private:
    // Without a free descriptor, accepting again at once would spin.
    void accept_later() {
        retry_.expires_after(watch_interval);
        retry_.async_wait([self = shared_from_this()](asio::error_code /*error*/) { self->accept(); });
    }

    void admit(Protocol::socket socket) {
        std::erase_if(clients_, [](const auto& client) { return client.expired(); });
        if (clients_.size() >= max_clients) {
            const auto quietest = std::ranges::min_element(
                clients_, {}, [](const auto& client) { return client.lock()->last_active(); });
            quietest->lock()->close();
            clients_.erase(quietest);
        }
        const auto connection = std::make_shared<Client>(std::move(socket), factory_());
        clients_.push_back(connection);
        connection->produce();
    }

    asio::basic_socket_acceptor<Protocol> acceptor_;
    asio::steady_timer retry_;
    std::string path_;
    Factory factory_;
    std::vector<std::weak_ptr<Client>> clients_;
};

LineServer LineServer::on_path(asio::io_context& io, const std::string& path, Factory factory) try {
    std::filesystem::create_directories(std::filesystem::absolute(path).parent_path());
    remove_stale_socket(io, path);
    auto impl =
        std::make_shared<Impl>(io, asio::local::stream_protocol::endpoint(path), path, std::move(factory));
    impl->accept();
    return LineServer(std::move(impl));
} catch (const std::system_error& error) {
    cannot_listen(path, error.code().message());
}

LineServer LineServer::on_port(asio::io_context& io, const std::string& address_and_port,
                               Factory factory) try {
    auto impl = std::make_shared<Impl>(io, endpoint_of(address_and_port), "", std::move(factory));
    impl->accept();
    return LineServer(std::move(impl));
} catch (const std::system_error& error) {
    cannot_listen(address_and_port, error.code().message(), error.code());
}

LineServer::~LineServer() {
    if (impl_) impl_->close();
}

}  // namespace xbabel::control
