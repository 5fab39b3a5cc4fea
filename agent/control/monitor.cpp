#include "monitor.hpp"

#include "json.hpp"

namespace xbabel::control {
namespace {

constexpr int events_a_slice = 256;

std::string event(std::string_view kind, std::string_view change, const Json& fields) {
    Json json = json_of_event(kind);
    json["change"] = change;
    json.update(fields);
    return line_of(json);
}

// Keeps only the fields whose change is worth an event, and so leaves out counters.
std::string only(const Json& json, std::initializer_list<const char*> keys) {
    Json kept;
    for (const char* key : keys) kept[key] = json.at(key);
    return line_of(kept);
}

}  // namespace

Monitor::Monitor(const Agent& agent, Monitors& monitors, Filter filter)
    : agent_(agent), monitors_(monitors), filter_(std::move(filter)) {
    monitors_.insert(this);
}

void Monitor::route_changed(const net::PrefixPair& pair) {
    if (!filter_.admits(pair)) return;
    if (backlog_.size() < max_backlog) {
        backlog_.insert(pair);
    } else if (!backlog_.contains(pair)) {
        ++lost_;
    }
}

void Monitor::report_state(std::string& out) {
    decltype(known_) now;
    for (const auto& interface : agent_.interfaces()) {
        if (!filter_.admits(interface.name)) continue;
        now[{"interface", interface.name}] = only(json_of(interface), {"name", "up", "hook", "hook_reason"});
    }
    for (const auto& neighbour : agent_.neighbours()) {
        if (!filter_.admits(neighbour.interface)) continue;
        now[{"neighbour", fmt::format("{}%{}", neighbour.address, neighbour.interface)}] =
            only(json_of(neighbour), {"address", "interface", "cost"});
    }
    const StatusView status = agent_.status();
    for (const UplinkRow& uplink : status.uplinks) {
        if (!filter_.admits(uplink.interface)) continue;
        now[{"uplink", fmt::format("{}%{}", net::name_of(uplink.family), uplink.interface)}] =
            only(json_of(uplink), {"interface", "family", "state", "in_service", "default", "sources"});
    }
    for (const auto& obstacle : status.obstacles) {
        if (!obstacle.interface.empty() && !filter_.admits(obstacle.interface)) continue;
        now[{"obstacle", obstacle.reason + '%' + obstacle.interface}] = line_of(json_of(obstacle));
    }
    Json summary;
    summary["state"] = status.state;
    summary["fast_path"] = status.fast_path;
    summary["reloads"] =
        json_of(status.metrics, metrics::Series::Kind::counter).value("reloads", Json::object());
    summary["reload_error"] = status.reload_error.empty() ? Json() : Json(status.reload_error);
    now[{"agent", ""}] = line_of(summary);

    for (const auto& [key, fields] : now) {
        const auto old = known_.find(key);
        if (old != known_.end() && old->second == fields) continue;
        out += event(key.first, old == known_.end() ? "add" : "change", Json::parse(fields));
    }
    for (const auto& [key, fields] : known_) {
        if (!now.contains(key)) out += event(key.first, "remove", Json::parse(fields));
    }
    known_ = std::move(now);
}

void Monitor::survey() {
    const auto page = agent_.routes(surveyed_);
    for (const RouteRow& route : page.rows) {
        if (route.selected && filter_.admits(route.pair) && filter_.admits(route.interface))
            on_interfaces_.insert(route.pair);
    }
    surveyed_ = page.next;
    surveying_ = surveyed_.has_value();
}

// A route that moves to an interface outside the filter is removed, as far as this monitor can see.
void Monitor::report_route(const net::PrefixPair& pair, std::string& out) {
    const auto route = agent_.selected_route(pair);
    if (route && filter_.admits(route->interface)) {
        if (!filter_.interface.empty()) on_interfaces_.insert(pair);
        out += event("route", "change", json_of(*route));
    } else if (filter_.interface.empty() || on_interfaces_.erase(pair) != 0) {
        out += event("route", "remove", {{"dst", pair.dst().to_string()}, {"src", pair.src().to_string()}});
    }
}

bool Monitor::report(std::string& out) {
    if (surveying_) {
        survey();
        return true;
    }
    for (int i = 0; i < events_a_slice && !backlog_.empty(); ++i)
        report_route(backlog_.extract(backlog_.begin()).value(), out);
    if (!backlog_.empty()) return true;
    if (lost_ != 0) out += event("overflow", "add", {{"lost", std::exchange(lost_, 0)}});
    report_state(out);
    return false;
}

}  // namespace xbabel::control
