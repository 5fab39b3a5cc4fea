#include "xbabel/cli/client.hpp"

#include <sys/socket.h>
#include <sys/time.h>
#include <sys/un.h>

#include <iostream>

#include "render.hpp"
#include "xbabel/config/written.hpp"
#include "xbabel/net/descriptor.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::cli {
namespace {

constexpr time_t patience_seconds = 60;

bool is_endless(const Request& request) { return request.verb == "monitor" || request.verb == "trace"; }

std::string encode(const Request& request) {
    Json json;
    json["version"] = control::protocol_version;
    json["verb"] = request.verb;
    if (request.filter.prefix) json["prefix"] = request.filter.prefix->to_string();
    json["interface"] = net::printable(request.filter.interface.substr(0, 64));
    json["only_defaults"] = request.filter.only_defaults;
    json["only_selected"] = request.filter.only_selected;
    if (request.filter.table) json["table"] = *request.filter.table;
    json["dst"] = request.lookup.dst.to_string();
    if (request.lookup.src) json["src"] = request.lookup.src->to_string();
    json["iif"] = net::printable(request.lookup.iif.substr(0, 64));
    json["mark"] = request.lookup.mark;
    json["multicast_rpf"] = request.lookup.multicast_rpf;
    return json.dump() + '\n';
}

class Reply {
public:
    Reply(std::string path, const Request& request)
        : path_(std::move(path)), socket_(::socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
        sockaddr_un address{.sun_family = AF_UNIX};
        if (path_.size() >= sizeof(address.sun_path)) fail("the path is too long for a socket");
        path_.copy(address.sun_path, path_.size());
        const timeval patience{.tv_sec = patience_seconds};
        ::setsockopt(socket_.get(), SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience));
        if (!is_endless(request))
            ::setsockopt(socket_.get(), SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience));
        const auto line = encode(request);
        if (::connect(socket_.get(), reinterpret_cast<const sockaddr*>(&address), sizeof(address)) != 0 ||
            ::send(socket_.get(), line.data(), line.size(), MSG_NOSIGNAL) < 0) {
            fail(fmt::format(
                "{}; {}", std::strerror(errno),
                errno == EACCES ? "run this as root" : "is it running? --socket or --config names another"));
        }
    }

    // The next JSON object, until the agent says that it is done.
    std::optional<std::string> next() {
        auto end = input_.find('\n', start_);
        while (end == std::string::npos) {
            const auto searched = input_.size() - start_;
            receive();
            end = input_.find('\n', searched);
        }
        auto line = input_.substr(start_, end - start_);
        start_ = end + 1;
        if (line == "ok") return std::nullopt;
        if (line.starts_with("error ")) throw std::runtime_error(line.substr(6));
        return line;
    }

private:
    void receive() {
        input_.erase(0, std::exchange(start_, 0));
        std::array<char, 16384> block{};
        const auto count = ::read(socket_.get(), block.data(), block.size());
        if (count > 0) input_.append(block.data(), static_cast<std::size_t>(count));
        if (count == 0) fail("it closed the connection");
        if (count < 0 && errno == EAGAIN) fail(fmt::format("no answer in {} s", patience_seconds));
        if (count < 0 && errno != EINTR) fail(std::strerror(errno));
    }

    [[noreturn]] void fail(std::string_view cause) const {
        throw Unreachable(fmt::format("cannot reach the agent at {}: {}", net::printable(path_), cause));
    }

    std::string path_;
    net::Descriptor socket_;
    std::string input_;
    std::size_t start_ = 0;
};

void print_array(Reply& reply, std::ostream& out) {
    bool empty = true;
    while (const auto line = reply.next()) out << (std::exchange(empty, false) ? "[\n  " : ",\n  ") << *line;
    out << (empty ? "[]\n" : "\n]\n");
}

void print_table(Reply& reply, const std::string& name, std::ostream& out) {
    TextTable table(out, heading_of(name));
    while (const auto line = reply.next()) table.add(row_of(name, Json::parse(*line)));
    table.flush();
}

void print_events(Reply& reply, const Request& request, std::ostream& out) {
    const auto describe = request.verb == "trace" ? describe_trace : describe_event;
    while (const auto line = reply.next()) {
        out << (request.json ? *line + '\n' : describe(Json::parse(*line))) << std::flush;
        if (!out) return;
    }
}

}  // namespace

bool ask(const std::filesystem::path& socket, const Request& request, std::ostream& out) {
    Reply reply(socket, request);
    if (request.verb == "status" || request.verb == "lookup") {
        const auto answer = Json::parse(reply.next().value());
        const auto describe = request.verb == "status" ? describe_status : describe_lookup;
        out << (request.json ? answer.dump(2) + '\n' : describe(answer));
        return request.verb == "status" || !answer.at("route").is_null();
    }
    if (request.verb == "reload") {
        // An agent of an earlier release sends no warnings.
        const Json answer = Json::parse(reply.next().value_or("{}"));
        for (const Json& warning : answer.value("warnings", Json::array()))
            std::cerr << "warning: " << warning.get<std::string>() << '\n';
        out << "The configuration is in force.\n";
    } else if (request.verb == "config") {
        out << config::laid_out(Json::parse(reply.next().value()).at("text").get<std::string>());
    } else if (is_endless(request)) {
        print_events(reply, request, out);
    } else if (request.json) {
        print_array(reply, out);
    } else {
        print_table(reply, request.verb, out);
    }
    return true;
}

}  // namespace xbabel::cli
