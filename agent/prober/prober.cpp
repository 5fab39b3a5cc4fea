#include "xbabel/prober/prober.hpp"

#include <spdlog/spdlog.h>

#include "xbabel/net/text.hpp"

namespace xbabel::prober {

Prober::Socket::Socket(Prober& prober, Key key)
    : echo(key.second, key.first), watch(prober.loop_, echo.fd(), [&prober, key] { prober.receive(key); }) {}

void Prober::update() {
    if (std::exchange(decisions_, uplinks_.decisions()) == uplinks_.decisions()) return;
    file_.save(uplinks_.memory());
    open_sockets();
    log_changes();
    await_round();
}

void Prober::open_sockets() {
    std::set<Key> wanted;
    for (std::size_t i = 0; i < uplinks_.lines().size(); ++i) {
        const uplink::Line& line = uplinks_.lines()[i];
        if (line.targets.empty() || !line.route) continue;
        const Key key{line.ifindex, line.family};
        wanted.insert(key);
        try {
            sockets_.try_emplace(key, *this, key);
            uplinks_.set_socket_error(i, "");
        } catch (const std::system_error& error) {
            uplinks_.set_socket_error(i, error.what());
        }
    }
    std::erase_if(sockets_, [&](const auto& entry) { return !wanted.contains(entry.first); });
}

void Prober::receive(Key key) {
    const auto& lines = uplinks_.lines();
    const auto line = std::ranges::find(
        lines, key, [](const uplink::Line& each) { return Key(each.ifindex, each.family); });
    sockets_.at(key).echo.receive([&](const net::Address& target, std::uint16_t sequence) {
        if (line == lines.end()) return;
        uplinks_.note_answer(static_cast<std::size_t>(line - lines.begin()), target, sequence,
                             std::chrono::steady_clock::now());
    });
}

void Prober::probe() {
    // Answers that waited while the loop was busy belong to the round that ends now.
    for (const auto& [key, socket] : sockets_) receive(key);
    std::map<std::size_t, std::error_code> errors;
    for (const uplink::Probe& probe : uplinks_.advance(std::chrono::steady_clock::now())) {
        const uplink::Line& line = uplinks_.lines()[probe.line];
        const auto socket = sockets_.find({line.ifindex, line.family});
        if (socket == sockets_.end()) continue;
        const std::error_code error = socket->second.echo.send(probe.from, probe.target, probe.sequence);
        if (!errors[probe.line]) errors[probe.line] = error;
    }
    for (const auto& [line, error] : errors) uplinks_.set_send_error(line, error ? error.message() : "");
    await_round();
    if (uplinks_.is_stale()) on_change_();
}

void Prober::await_round() {
    timer_.expires_at(uplinks_.next_deadline());
    timer_.async_wait([this](std::error_code cancelled) {
        if (!cancelled) probe();
    });
}

void Prober::log_changes() {
    std::set<std::string> current;
    const auto say = [&](spdlog::level::level_enum level, std::string text) {
        if (!logged_.contains(text)) spdlog::log(level, "{}", text);
        current.insert(std::move(text));
    };
    for (const uplink::Line& line : uplinks_.lines()) {
        if (!uplinks_.is_shown(line)) continue;
        const std::string detail = uplinks_.explain(line);
        std::string text = fmt::format("uplink {}, {}: {}", net::printable(line.interface),
                                       net::name_of(line.family), name_of(line.state));
        if (!detail.empty()) text += ": " + detail;
        if (line.in_service && !line.sources.empty())
            text += fmt::format("; it carries {}", fmt::join(line.sources, ", "));
        if (line.is_default) text += "; it is the plain default";
        say(detail.empty() ? spdlog::level::info : spdlog::level::warn, std::move(text));
    }
    for (const uplink::Unassigned& each : uplinks_.unassigned()) say(spdlog::level::warn, each.to_string());
    logged_ = std::move(current);
}

}  // namespace xbabel::prober
