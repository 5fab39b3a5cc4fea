// Serves a protocol of lines on a stream socket. Output is made a slice at a time, and only as fast as the
// client reads it, so that no client can hold up the loop or fill the memory.
#pragma once

#include <functional>
#include <memory>
#include <string>

namespace asio {
class io_context;
}

namespace xbabel::control {

class Conversation {
public:
    enum class Next : std::uint8_t {
        more,     // the reply goes on
        request,  // nothing until the next request
        watch,    // the next request, or another look in a moment
        close,
    };

    virtual ~Conversation() = default;

    virtual void request(std::string_view line) = 0;
    // Appends the next slice of output. It is first called before any request.
    virtual Next produce(std::string& out) = 0;

    // Set by the server. It cuts the wait of Next::watch short, and never calls produce() directly.
    std::function<void()> wake;
};

class LineServer {
public:
    using Factory = std::function<std::unique_ptr<Conversation>()>;

    // Past this many clients, the one that has been silent longest is dropped.
    static constexpr std::size_t max_clients = 32;
    static constexpr std::size_t max_request_size = 1024;

    // Both throw std::runtime_error. The socket file is its owner's alone.
    static LineServer on_path(asio::io_context& io, const std::string& path, Factory factory);
    static LineServer on_port(asio::io_context& io, const std::string& address_and_port, Factory factory);

    LineServer(LineServer&&) noexcept = default;
    ~LineServer();

private:
    class Impl;
    explicit LineServer(std::shared_ptr<Impl> impl) : impl_(std::move(impl)) {}

    std::shared_ptr<Impl> impl_;
};

}  // namespace xbabel::control
