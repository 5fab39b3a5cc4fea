#include "json.hpp"

#include <netinet/in.h>

#include <chrono>

namespace xbabel::control {
namespace {

Json or_null(const std::optional<net::Address>& address) {
    return address ? Json(address->to_string()) : Json();
}
Json or_null(const std::string& text) { return text.empty() ? Json() : Json(text); }

Json json_of(const net::PrefixPair& pair) {
    Json json;
    json["dst"] = pair.dst().to_string();
    json["src"] = pair.src().to_string();
    return json;
}

Json json_of(const net::Tuple& tuple, const std::string& interface) {
    Json json;
    json["interface"] = or_null(interface);
    json["src"] = tuple.src.to_string();
    json["src_port"] = tuple.src_port;
    json["dst"] = tuple.dst.to_string();
    json["dst_port"] = tuple.dst_port;
    return json;
}

void add_action(Json& json, const ActionView& action) {
    json["action"] = action.kind;
    json["via"] = or_null(action.via);
    json["interface"] = or_null(action.interface);
}

Json json_of(const Candidate& candidate) {
    Json json = json_of(candidate.pair);
    json["origin"] = candidate.origin;
    json["metric"] = candidate.metric;
    add_action(json, candidate.action);
    json["table"] = candidate.table;
    return json;
}

std::string why_beaten(const Candidate& loser, const Candidate& winner) {
    if (winner.origin == "local" && loser.origin != "local") return "the address is this machine's";
    if (!loser.why.empty()) return loser.why;
    if (loser.pair.dst() != winner.pair.dst()) return "shorter destination";
    if (loser.pair.src() != winner.pair.src()) return "shorter source";
    return loser.metric > winner.metric ? "higher metric" : "same metric, less preferred origin";
}

}  // namespace

Json json_of(const InterfaceRow& interface) {
    Json json;
    json["name"] = interface.name;
    json["ifindex"] = interface.ifindex;
    json["up"] = interface.up;
    json["babel"] = interface.babel;
    json["type"] = interface.type;
    json["mtu"] = interface.mtu;
    json["link_local"] = or_null(interface.link_local);
    json["ipv4"] = or_null(interface.ipv4);
    json["neighbours"] = interface.neighbours;
    json["authenticated"] = interface.authenticated;
    json["hook"] = interface.hook;
    json["hook_reason"] = interface.hook_reason;
    json["urpf"] = interface.urpf;
    json["forwarded_packets"] = interface.forwarded_packets;
    json["forwarded_bytes"] = interface.forwarded_bytes;
    return json;
}

Json json_of(const NeighbourRow& neighbour) {
    Json json;
    json["address"] = neighbour.address.to_string();
    json["interface"] = neighbour.interface;
    json["reach"] = neighbour.reach;
    json["unicast_reach"] = neighbour.unicast_reach;
    json["rxcost"] = neighbour.rxcost;
    json["txcost"] = neighbour.txcost;
    json["rtt_cost"] = neighbour.rtt_cost;
    json["cost"] = neighbour.cost;
    json["rtt"] = neighbour.rtt ? Json(*neighbour.rtt) : Json();
    json["authenticated"] = neighbour.authenticated;
    json["routes"] = neighbour.routes;
    return json;
}

// The loss and the round trip of an uplink are those of its best target.
Json json_of(const UplinkRow& uplink) {
    const auto number = [](const std::optional<double>& value) { return value ? Json(*value) : Json(); };
    Json json;
    json["interface"] = uplink.interface;
    json["family"] = net::name_of(uplink.family);
    json["state"] = uplink.state;
    json["detail"] = or_null(uplink.detail);
    json["in_service"] = uplink.in_service;
    json["default"] = uplink.is_default;
    json["via"] = or_null(uplink.via);
    json["sources"] = Json::array();
    for (const net::Prefix& src : uplink.sources) json["sources"].push_back(src.to_string());
    const auto best = std::ranges::min_element(uplink.targets, {}, [](const TargetView& target) {
        return std::pair(target.loss.value_or(2), target.rtt);
    });
    json["loss"] = best == uplink.targets.end() ? Json() : number(best->loss);
    json["rtt"] = best == uplink.targets.end() ? Json() : number(best->rtt);
    json["probes_from"] = or_null(uplink.probes_from);
    json["targets"] = Json::array();
    for (const auto& [address, loss, rtt] : uplink.targets)
        json["targets"].push_back(
            {{"address", address.to_string()}, {"loss", number(loss)}, {"rtt", number(rtt)}});
    json["rounds"] = uplink.rounds;
    json["failures"] = uplink.failures;
    json["returns_in"] = number(uplink.returns_in);
    return json;
}

Json json_of(const RouteRow& route) {
    Json json = json_of(route.pair);
    json["router_id"] = route.router_id;
    json["seqno"] = route.seqno;
    json["metric"] = route.metric;
    json["advertised_metric"] = route.advertised_metric;
    json["neighbour"] = or_null(route.neighbour);
    json["via"] = or_null(route.via);
    json["interface"] = or_null(route.interface);
    json["selected"] = route.selected;
    json["feasible"] = route.feasible;
    json["local"] = !route.neighbour;
    return json;
}

Json json_of(const SourceRow& source) {
    Json json = json_of(source.pair);
    json["router_id"] = source.router_id;
    json["seqno"] = source.seqno;
    json["metric"] = source.metric;
    return json;
}

Json json_of(const FibRow& entry) {
    Json json = json_of(entry.pair);
    add_action(json, entry.action);
    json["table"] = entry.table;
    return json;
}

Json json_of(const FlowRow& flow) {
    Json json;
    json["protocol"] = flow.arriving.protocol == IPPROTO_TCP ? "tcp" : "udp";
    json["in"] = json_of(flow.arriving, flow.ingress);
    json["out"] = json_of(flow.leaving, flow.egress);
    json["mark"] = flow.mark;
    json["packets"] = flow.packets;
    json["bytes"] = flow.bytes;
    return json;
}

Json json_of(const ObstacleView& obstacle) {
    Json json;
    json["reason"] = obstacle.reason;
    json["interface"] = or_null(obstacle.interface);
    json["detail"] = obstacle.detail;
    json["remedy"] = obstacle.remedy;
    return json;
}

Json json_of(const LookupQuery& query, const LookupView& lookup) {
    Json json;
    json["dst"] = query.dst.to_string();
    json["src"] = or_null(query.src);
    json["route"] = lookup.candidates.empty() ? Json() : json_of(lookup.candidates.front());
    json["beaten"] = Json::array();
    for (std::size_t i = 1; i < lookup.candidates.size(); ++i) {
        Json beaten = json_of(lookup.candidates[i]);
        beaten["why"] = why_beaten(lookup.candidates[i], lookup.candidates.front());
        json["beaten"].push_back(std::move(beaten));
    }
    json["rule"] = lookup.rule ? Json(*lookup.rule) : Json();
    json["tier"] = lookup.tier.empty() ? Json() : Json(lookup.tier);
    json["path"] = lookup.path;
    json["path_reason"] = lookup.path_reason;
    return json;
}

Json json_of(const metrics::Report& report, metrics::Series::Kind kind) {
    Json json = Json::object();
    for (const metrics::Series& series : report.all()) {
        if (series.kind != kind) continue;
        Json& root = json[std::string(series.declaration.json_name)] = Json::object();
        for (const metrics::Sample& sample : series.samples) {
            Json* leaf = &root;
            for (const auto& label : sample.labels) leaf = &(*leaf)[label.second];
            *leaf = std::visit([](auto value) { return Json(value); }, sample.value);
        }
    }
    return json;
}

Json status_of(const Agent& agent) {
    const StatusView status = agent.status();
    const Json gauges = json_of(status.metrics, metrics::Series::Kind::gauge);
    Json json;
    json["version"] = XBABEL_VERSION;
    json["state"] = status.state;
    json["router_id"] = status.router_id;
    json["seqno"] = status.seqno;
    json["uptime"] = status.uptime;
    json["interfaces"] = agent.interfaces().size();
    json["neighbours"] = agent.neighbours().size();
    json["routes"] = status.selected_routes;
    json["announced"] = status.originated_routes;
    json["fib_routes"] = gauges.value("fib_routes", Json::object());
    json["inactive_static_routes"] = Json::array();
    for (const auto& route : status.inactive_static_routes) {
        json["inactive_static_routes"].emplace_back(json_of(route.pair))["state"] = route.state;
    }
    json["not_relayed"] = Json::array();
    for (const auto& [interface, family] : status.not_relayed)
        json["not_relayed"].push_back({{"interface", interface}, {"family", net::name_of(family)}});
    json["uplinks"] = Json::array();
    for (const UplinkRow& uplink : status.uplinks) json["uplinks"].push_back(json_of(uplink));
    json["not_ready"] = or_null(status.not_ready);
    if (status.kubernetes) {
        json["kubernetes"] = {{"pod_cidrs", Json::array()}, {"problems", status.kubernetes->problems}};
        for (const auto& cidr : status.kubernetes->pod_cidrs)
            json["kubernetes"]["pod_cidrs"].push_back(cidr.to_string());
    }
    json["reload_error"] = or_null(status.reload_error);
    json["warnings"] = status.warnings;
    json["fast_path"]["state"] = status.fast_path;
    json["fast_path"]["flow_offload"] = status.flow_offload;
    json["fast_path"]["settled"] = status.is_settled;
    json["fast_path"]["obstacles"] = Json::array();
    for (const auto& obstacle : status.obstacles) json["fast_path"]["obstacles"].push_back(json_of(obstacle));
    json["counters"]["forwarded_packets"] = status.forwarded_packets;
    json["counters"].update(json_of(status.metrics, metrics::Series::Kind::counter));
    json["gauges"] = gauges;
    return json;
}

Json json_of_event(std::string_view kind) {
    Json json;
    json["time"] = std::chrono::duration<double>(std::chrono::system_clock::now().time_since_epoch()).count();
    json["event"] = kind;
    return json;
}

std::string line_of(const Json& value) {
    return value.dump(-1, ' ', true, Json::error_handler_t::replace) + '\n';
}

}  // namespace xbabel::control
