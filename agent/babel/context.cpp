#include "context.hpp"

#include "xbabel/net/text.hpp"

namespace xbabel::babel {

Context::Context(Startup& startup, Time start)
    : settings(std::move(startup.settings)),
      entropy(startup.entropy ? std::move(startup.entropy) : auth::system_entropy),
      started(start),
      now(start),
      jitter_(startup.seed) {
    if (settings.router_id) {
        id = *settings.router_id;
    } else if (startup.saved) {
        id = startup.saved->router_id;
    }
    while (!is_valid(id)) entropy(id);
    seqno = startup.saved && startup.saved->router_id == id ? Seqno{startup.saved->seqno} : random_seqno();
}

Duration Context::jittered(Duration interval) {
    return interval - interval * static_cast<std::int64_t>(jitter_() % 1024) / 4096;
}

Seqno Context::random_seqno() const {
    std::array<std::uint8_t, 2> bytes{};
    entropy(bytes);
    return {static_cast<std::uint16_t>(bytes[0] << 8 | bytes[1])};
}

void Context::set_seqno(Seqno next) {
    seqno = next;
    must_save = true;
    ++statistics.seqno_increases;
}

void Context::report(Event::Kind kind, const std::string& interface, const std::string& message) {
    constexpr std::size_t max_waiting = 4096;
    if (events.size() >= max_waiting) return;
    events.push_back(
        {kind, interface, interface.empty() ? message : net::printable(interface) + ": " + message});
}

void Context::refuse(Limit limit) {
    const auto index = static_cast<std::size_t>(limit);
    ++statistics.refused.at(index);
    if (now < next_limit_report_.at(index)) return;
    next_limit_report_.at(index) = now + 10s;
    const std::array values = {settings.limits.neighbours, settings.limits.routes, settings.limits.requests};
    report(Event::Kind::limit_reached, "",
           fmt::format("new {0} are refused at the limit of {1}; raise limits.{0} if that many are expected",
                       name_of(limit), values.at(index)));
}

}  // namespace xbabel::babel
