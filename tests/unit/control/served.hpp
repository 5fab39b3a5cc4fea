// A control service over made-up tables, with its loop on a thread of its own.
#pragma once

#include <sys/socket.h>
#include <sys/un.h>

#include <asio/executor_work_guard.hpp>
#include <asio/io_context.hpp>
#include <asio/post.hpp>
#include <future>
#include <map>
#include <sstream>
#include <thread>

#include "support/net.hpp"
#include "support/scratch.hpp"
#include "xbabel/cli/client.hpp"
#include "xbabel/control/service.hpp"
#include "xbabel/net/descriptor.hpp"

namespace xbabel::test {

struct Tables final : control::Agent {
    control::StatusView status() const override { return summary; }
    std::vector<control::InterfaceRow> interfaces() const override {
        return {{.name = "eth0", .up = true, .babel = true}};
    }
    std::vector<control::NeighbourRow> neighbours() const override { return heard; }
    control::Page<control::SourceRow> sources(const control::Cursor& /*after*/) const override { return {}; }
    control::Page<control::FlowRow, std::uint32_t> flows(std::uint32_t /*from*/) const override { return {}; }
    std::vector<std::uint32_t> fib_tables() const override { return {254}; }
    control::Page<control::FibRow> fib(std::uint32_t /*table*/,
                                       const control::Cursor& /*after*/) const override {
        return {};
    }
    std::string configuration() const override { return "{}"; }
    control::LookupView lookup(const control::LookupQuery& /*query*/) const override { return answer; }
    std::optional<std::string> reload() override { return "c.json:1:1: broken"; }

    control::Page<control::RouteRow> routes(const control::Cursor& after) const override {
        control::Page<control::RouteRow> page;
        auto route = after ? table.upper_bound(*after) : table.begin();
        for (; route != table.end() && page.rows.size() < 10; ++route) page.rows.push_back(route->second);
        if (route != table.end()) page.next = page.rows.back().pair;
        rows_served += page.rows.size();
        return page;
    }

    std::optional<control::RouteRow> selected_route(const net::PrefixPair& key) const override {
        return table.contains(key) ? std::optional(table.at(key)) : std::nullopt;
    }

    void learn(const net::PrefixPair& key, const std::string& interface = "eth0") {
        table[key] = {key, "02:00:00:00:00:00:00:02", 7, 96, 0, ip("fe80::2"), ip("fe80::2"), interface,
                      true};
    }

    control::StatusView summary{
        .state = "running", .router_id = "02:00:00:00:00:00:00:01", .fast_path = "active"};
    std::vector<control::NeighbourRow> heard;
    std::map<net::PrefixPair, control::RouteRow> table;
    control::LookupView answer;
    mutable std::size_t rows_served = 0;
};

class Served {
public:
    Served() : thread_([this] { io.run(); }) {}
    ~Served() {
        io.stop();
        thread_.join();
    }

    template <typename Task>
    auto on_loop(Task task) {
        std::packaged_task<decltype(task())()> packaged(task);
        auto result = packaged.get_future();
        asio::post(io, std::move(packaged));
        return result.get();
    }

    std::string ask(const cli::Request& request) const {
        std::ostringstream out;
        cli::ask(folder / "control", request, out);
        return out.str();
    }

    Scratch folder;
    Tables tables;
    asio::io_context io;
    control::Service service{io, tables, {.socket = folder / "control", .babeld_listen = folder / "babeld"}};

private:
    std::thread thread_;
};

class RawClient {
public:
    RawClient(const std::string& path, const std::string& request)
        : socket_(::socket(AF_UNIX, SOCK_STREAM, 0)) {
        sockaddr_un address{.sun_family = AF_UNIX};
        path.copy(address.sun_path, sizeof(address.sun_path) - 1);
        const timeval patience{.tv_sec = 60};
        ::setsockopt(socket_.get(), SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
        REQUIRE(::connect(socket_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address)) == 0);
        send(request);
    }

    void send(const std::string& text) const {
        ::send(socket_.get(), text.data(), text.size(), MSG_NOSIGNAL);
    }
    void half_close() const { ::shutdown(socket_.get(), SHUT_WR); }

    // Everything up to and including `end`, or up to the end of the stream.
    std::string read_until(const std::string& end = "") const {
        std::string text;
        char c = 0;
        while (end.empty() || !text.ends_with(end)) {
            const auto count = ::read(socket_.get(), &c, 1);
            if (count < 0 && errno == EAGAIN) FAIL("no reply after: ", text);
            if (count <= 0) break;
            text += c;
        }
        return text;
    }

private:
    net::Descriptor socket_;
};

}  // namespace xbabel::test
