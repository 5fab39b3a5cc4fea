#include "reporter.hpp"

#include "xbabel/net/text.hpp"

namespace xbabel::babel {

void Reporter::log(Event::Kind kind, const std::string& interface, const std::string& message) {
    constexpr std::size_t max_waiting = 4096;
    if (events_.size() >= max_waiting) return;
    events_.push_back(
        {kind, interface, interface.empty() ? message : net::printable(interface) + ": " + message});
}

void Reporter::refuse(Limit limit, const Limits& limits, Time now) {
    const auto index = static_cast<std::size_t>(limit);
    ++statistics_.refused.at(index);
    if (now < next_limit_report_.at(index)) return;
    next_limit_report_.at(index) = now + 10s;
    const std::array values = {limits.neighbours, limits.routes, limits.requests};
    log(Event::Kind::limit_reached, "",
        fmt::format("new {0} are refused at the limit of {1}; raise limits.{0} if that many are expected",
                    name_of(limit), values.at(index)));
}

}  // namespace xbabel::babel
