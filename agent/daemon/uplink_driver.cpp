#include "uplink_driver.hpp"

#include <spdlog/spdlog.h>

#include "xbabel/net/text.hpp"

namespace xbabel::daemon {

UplinkDriver::Prober::Prober(UplinkDriver& driver, Key key)
    : socket(key.second, key.first),
      watch(driver.loop_, socket.fd(), [&driver, key] { driver.receive(key); }) {}

void UplinkDriver::update() {
    if (std::exchange(decisions_, uplinks_.decisions()) == uplinks_.decisions()) return;
    file_.save(uplinks_.memory());
    open_sockets();
    log_changes();
    await_round();
}

void UplinkDriver::open_sockets() {
    std::set<Key> wanted;
    for (std::size_t i = 0; i < uplinks_.lines().size(); ++i) {
        const uplink::Line& line = uplinks_.lines()[i];
        if (line.targets.empty() || !line.route) continue;
        const Key key{line.ifindex, line.family};
        wanted.insert(key);
        try {
            probers_.try_emplace(key, *this, key);
            uplinks_.set_socket_error(i, "");
        } catch (const std::system_error& error) {
            uplinks_.set_socket_error(i, error.what());
        }
    }
    std::erase_if(probers_, [&](const auto& entry) { return !wanted.contains(entry.first); });
}

void UplinkDriver::receive(Key key) {
    const auto& lines = uplinks_.lines();
    const auto line = std::ranges::find(
        lines, key, [](const uplink::Line& each) { return Key(each.ifindex, each.family); });
    probers_.at(key).socket.receive([&](const net::Address& target, std::uint16_t sequence) {
        if (line == lines.end()) return;
        uplinks_.note_answer(static_cast<std::size_t>(line - lines.begin()), target, sequence,
                             std::chrono::steady_clock::now());
    });
}

void UplinkDriver::probe() {
    // Answers that waited while the loop was busy belong to the round that ends now.
    for (const auto& [key, prober] : probers_) receive(key);
    std::map<std::size_t, std::error_code> errors;
    for (const uplink::Probe& probe : uplinks_.advance(std::chrono::steady_clock::now())) {
        const uplink::Line& line = uplinks_.lines()[probe.line];
        const auto prober = probers_.find({line.ifindex, line.family});
        if (prober == probers_.end()) continue;
        const std::error_code error = prober->second.socket.send(probe.from, probe.target, probe.sequence);
        if (!errors[probe.line]) errors[probe.line] = error;
    }
    for (const auto& [line, error] : errors) uplinks_.set_send_error(line, error ? error.message() : "");
    await_round();
    if (uplinks_.is_stale()) on_change_();
}

void UplinkDriver::await_round() {
    timer_.expires_at(uplinks_.next_deadline());
    timer_.async_wait([this](std::error_code cancelled) {
        if (!cancelled) probe();
    });
}

void UplinkDriver::log_changes() {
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

std::optional<std::uint16_t> lowest_default_metric(const babel::Router& router, net::Family family) {
    constexpr std::size_t page_size = 16;
    constexpr std::uint16_t infinite = 0xffff;
    std::uint16_t lowest = infinite;
    const auto take = [&](const babel::PairView& entry) {
        for (const babel::RouteView& route : entry.routes) lowest = std::min(lowest, route.metric);
    };
    // The defaults with a source follow the plain one in sorted order.
    const net::PrefixPair plain(net::Prefix::any(family));
    if (const auto entry = router.find_pair(plain)) take(*entry);
    for (std::optional<net::PrefixPair> after = plain; after && lowest >= uplink::recovering_penalty;) {
        for (const babel::PairView& entry : router.pairs(std::exchange(after, std::nullopt), page_size)) {
            after = entry.pair.dst() == plain.dst() ? std::optional(entry.pair) : std::nullopt;
            if (after) take(entry);
        }
    }
    return lowest == infinite ? std::nullopt : std::optional(lowest);
}

}  // namespace xbabel::daemon
