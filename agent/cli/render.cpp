#include "render.hpp"

#include <fmt/chrono.h>

#include <map>
#include <sstream>

#include "xbabel/config/table_names.hpp"

namespace xbabel::cli {
namespace {

std::string cell(const Json& value) {
    if (value.is_string()) return value.get<std::string>();
    if (value.is_boolean()) return value.get<bool>() ? "yes" : "no";
    return value.is_null() ? "-" : value.dump();
}

std::string metric_cell(const Json& value) { return value == 0xffff ? "inf" : cell(value); }
std::string source_cell(const Json& value) { return cell(value).ends_with("/0") ? "any" : cell(value); }
std::string reach_cell(const Json& value) { return fmt::format("{:04x}", value.get<unsigned>()); }
std::string rtt_cell(const Json& value) {
    return value.is_null() ? "-" : fmt::format("{:.1f} ms", value.get<double>() * 1000);
}

std::string loss_cell(const Json& value) {
    return value.is_null() ? "-" : fmt::format("{:.0f}%", value.get<double>() * 100);
}
std::string list_cell(const Json& value) {
    return value.empty() ? "-" : fmt::to_string(fmt::join(value.get<std::vector<std::string>>(), ","));
}

std::string tuple_cell(const Json& side) {
    const auto endpoint = [&](const std::string& end) {
        const std::string address = cell(side.at(end));
        return fmt::format("{}:{}", address.find(':') == std::string::npos ? address : '[' + address + ']',
                           cell(side.at(end + "_port")));
    };
    return fmt::format("{} {} > {}", cell(side.at("interface")), endpoint("src"), endpoint("dst"));
}
std::string mark_cell(const Json& value) {
    return value == 0 ? "-" : fmt::format("{:#x}", value.get<std::uint32_t>());
}

// An agent of an earlier release names no table, and means the main one.
std::string table_cell(const Json& value) {
    static const config::TableNames names;
    return value.is_null() ? "main" : names.name_of(value.get<std::uint32_t>());
}

struct Column {
    const char* title;
    const char* key;
    std::string (*format)(const Json&) = cell;
};

const std::vector<Column>& columns_of(const std::string& table) {
    static const Column dst{"DESTINATION", "dst"};
    static const Column src{"SOURCE", "src", source_cell};
    static const Column via{"VIA", "via"};
    static const Column interface { "INTERFACE", "interface" };
    static const Column metric{"METRIC", "metric", metric_cell};
    static const Column router_id{"ROUTER-ID", "router_id"};
    static const Column seqno{"SEQNO", "seqno"};
    static const std::map<std::string, std::vector<Column>> columns = {
        {"interfaces",
         {{"INTERFACE", "name"},
          {"UP", "up"},
          {"BABEL", "babel"},
          {"TYPE", "type"},
          {"AUTH", "authenticated"},
          {"NEIGHBOURS", "neighbours"},
          {"FORWARDED", "forwarded_packets"},
          {"HOOK", "hook"},
          {"WHY", "hook_reason"}}},
        {"neighbours",
         {{"ADDRESS", "address"},
          interface,
          {"REACH", "reach", reach_cell},
          {"RXCOST", "rxcost", metric_cell},
          {"TXCOST", "txcost", metric_cell},
          {"RTT", "rtt", rtt_cell},
          {"COST", "cost", metric_cell},
          {"AUTH", "authenticated"},
          {"ROUTES", "routes"}}},
        {"uplinks",
         {interface,
          {"FAMILY", "family"},
          {"STATE", "state"},
          {"DEFAULT", "default"},
          via,
          {"SOURCES", "sources", list_cell},
          {"LOSS", "loss", loss_cell},
          {"RTT", "rtt", rtt_cell},
          {"WHY", "detail"}}},
        {"routes",
         {dst,
          src,
          {"SELECTED", "selected"},
          metric,
          via,
          interface,
          {"FEASIBLE", "feasible"},
          router_id,
          seqno}},
        {"sources", {dst, src, router_id, seqno, metric}},
        {"fib", {dst, src, {"ACTION", "action"}, via, interface, {"TABLE", "table", table_cell}}},
        {"flows",
         {{"PROTOCOL", "protocol"},
          {"ARRIVES", "in", tuple_cell},
          {"LEAVES", "out", tuple_cell},
          {"MARK", "mark", mark_cell},
          {"PACKETS", "packets"},
          {"BYTES", "bytes"}}},
    };
    return columns.at(table);
}

std::string describe_pair(const Json& route) {
    const auto src = source_cell(route.at("src"));
    return cell(route.at("dst")) + (src == "any" ? "" : " from " + src);
}

std::string describe_hop(const Json& route) {
    std::string text;
    if (!route.at("via").is_null()) text += " via " + cell(route.at("via"));
    if (!route.at("interface").is_null()) text += " dev " + cell(route.at("interface"));
    return text;
}

std::string describe_candidate(const Json& route) {
    const auto action = cell(route.at("action"));
    const auto table = table_cell(route.value("table", Json()));
    return fmt::format("{}{}{}{} ({}, metric {})", describe_pair(route),
                       action == "forward" ? "" : " " + action, describe_hop(route),
                       table == "main" ? "" : " table " + table, cell(route.at("origin")),
                       cell(route.at("metric")));
}

// "7 (3 ttl, 4 no_route)", the largest first.
std::string describe_counts(const Json& counts) {
    std::multimap<std::uint64_t, std::string, std::greater<>> sorted;
    std::uint64_t total = 0;
    for (const auto& entry : counts.items()) {
        const auto count = entry.value().get<std::uint64_t>();
        if (count != 0) sorted.emplace(count, fmt::format("{} {}", count, entry.key()));
        total += count;
    }
    std::string parts;
    for (const auto& entry : sorted) parts += (parts.empty() ? "" : ", ") + entry.second;
    return total == 0 ? "0" : fmt::format("{} ({})", total, parts);
}

std::string describe_uptime(std::uint64_t seconds) {
    const auto clock = fmt::format("{}:{:02}:{:02}", seconds / 3600 % 24, seconds / 60 % 60, seconds % 60);
    return seconds < 86400 ? clock : fmt::format("{} d {}", seconds / 86400, clock);
}

std::string time_of(const Json& event) {
    const double time = event.at("time").get<double>();
    const auto whole = static_cast<std::time_t>(time);
    return fmt::format("{:%H:%M:%S}.{:03}", fmt::localtime(whole),
                       static_cast<int>((time - static_cast<double>(whole)) * 1000));
}

// An agent of an earlier release says nothing of it.
std::string describe_offload(const Json& status) {
    std::string state = status.at("fast_path").value("flow_offload", "off");
    if (state == "off") return state;
    if (state == "unavailable") return "unavailable, for the reason above";
    if (state == "judging") return "waiting while the rules are read";
    if (state == "blocked") return "blocked: no connection can be offloaded, for the reasons above";
    const Json& gauges = status.at("gauges");
    return fmt::format("{}; {} of {} flows",
                       state == "allowed" ? "the rules allow it" : "the rules allow it in part",
                       cell(gauges.at("flows")), cell(gauges.at("flows_limit")));
}

std::string describe_acceleration(const std::string& state) {
    if (state == "active") return "active: forwarded traffic is accelerated";
    if (state == "partial") return "partial: some traffic is accelerated, and the kernel forwards the rest";
    return "off: the kernel forwards all traffic";
}

}  // namespace

TextTable::Row heading_of(const std::string& table) {
    TextTable::Row heading;
    for (const Column& column : columns_of(table)) heading.emplace_back(column.title);
    return heading;
}

TextTable::Row row_of(const std::string& table, const Json& row) {
    TextTable::Row cells;
    for (const Column& column : columns_of(table)) {
        const bool is_own = std::string_view(column.key) == "via" && row.value("local", false);
        cells.push_back(is_own ? "local" : column.format(row.value(column.key, Json())));
    }
    return cells;
}

std::string describe_status(const Json& status) {
    const auto field = [&](const char* key) { return cell(status.at(key)); };
    const Json& counters = status.at("counters");
    std::ostringstream text;
    TextTable table(text, {"Agent", fmt::format("xbabel {}, {}, up {}", field("version"), field("state"),
                                                describe_uptime(status.at("uptime").get<std::uint64_t>()))});
    if (const Json why = status.value("not_ready", Json()); !why.is_null())
        table.add({"Not ready", cell(why)});
    if (const auto pods = status.find("kubernetes"); pods != status.end()) {
        for (const Json& cidr : pods->at("pod_cidrs")) table.add({"Pod CIDR", cell(cidr)});
        for (const Json& problem : pods->at("problems")) table.add({"Kubernetes", cell(problem)});
    }
    table.add({"Router-id", fmt::format("{}, seqno {}", field("router_id"), field("seqno"))});
    table.add({"Interfaces", field("interfaces")});
    table.add({"Neighbours", field("neighbours")});
    table.add(
        {"Babel routes", fmt::format("{} selected, {} originated", field("routes"), field("announced"))});
    table.add({"FIB routes", describe_counts(status.at("fib_routes"))});
    for (const Json& route : status.at("inactive_static_routes")) {
        const char* reason = route.at("state") == "refused" ? "the kernel refuses it; the log says why"
                             : route.at("state") == "loop"  ? "its next hop leads back to it"
                                                            : "its next hop cannot be reached";
        table.add({"Static route", fmt::format("{} is not in use: {}", describe_pair(route), reason)});
    }
    for (const Json& each : status.value("not_relayed", Json::array())) {
        const std::string interface = cell(each.at("interface"));
        const bool ipv4 = each.at("family") == "ipv4";
        table.add({"Not relayed",
                   fmt::format(
                       "{} routes on {}, where forwarding is off: `sysctl net/{}/conf/{}/forwarding=1`",
                       ipv4 ? "IPv4" : "IPv6", interface, ipv4 ? "ipv4" : "ipv6", ipv4 ? interface : "all")});
    }
    for (const Json& uplink : status.value("uplinks", Json::array())) {
        const std::string detail = uplink.at("detail").is_null() ? "" : ": " + cell(uplink.at("detail"));
        table.add({"Uplink", fmt::format("{}, {}: {}{}", cell(uplink.at("interface")),
                                         cell(uplink.at("family")), cell(uplink.at("state")), detail)});
    }
    if (!status.at("reload_error").is_null()) table.add({"Reload", "refused: " + field("reload_error")});
    for (const Json& warning : status.value("warnings", Json::array())) table.add({"Warning", cell(warning)});
    table.add({"Fast path", describe_acceleration(cell(status.at("fast_path").at("state")))});
    for (const Json& obstacle : status.at("fast_path").at("obstacles")) {
        const auto detail = cell(obstacle.at("detail"));
        const auto where = obstacle.at("interface").is_null() ? "" : cell(obstacle.at("interface"));
        table.add({"  because",
                   detail.find(where) == std::string::npos ? fmt::format("{}: {}", where, detail) : detail});
        if (const auto remedy = cell(obstacle.at("remedy")); !remedy.empty()) table.add({"  remedy", remedy});
    }
    table.add({"Flow offload", describe_offload(status)});
    table.add({"Forwarded", cell(counters.at("forwarded_packets")) + " packets on the fast path"});
    table.add({"To the kernel", describe_counts(counters.at("to_kernel"))});
    table.add({"Dropped", describe_counts(counters.at("dropped"))});
    table.add({"Babel rejects", describe_counts(counters.at("rejected_packets"))});
    table.flush();
    return text.str();
}

std::string describe_lookup(const Json& lookup) {
    std::ostringstream text;
    const Json& route = lookup.at("route");
    TextTable table(text, {"Route", route.is_null() ? "none" : describe_candidate(route)});
    for (const Json& beaten : lookup.at("beaten")) {
        table.add({"  beats", fmt::format("{}: {}", describe_candidate(beaten), cell(beaten.at("why")))});
    }
    if (!route.is_null() && !lookup.value("rule", Json()).is_null())
        table.add({"Rule", fmt::format("{}, to table {}", cell(lookup.at("rule")), cell(route.at("table")))});
    table.add({"Path", fmt::format("{}: {}", cell(lookup.at("path")), cell(lookup.at("path_reason")))});
    if (lookup.at("path") == "fast" && !lookup.value("tier", Json()).is_null())
        table.add({"Tier", cell(lookup.at("tier"))});
    table.flush();
    return text.str();
}

std::string describe_trace(const Json& event) {
    return fmt::format("{} {}\n", time_of(event), cell(event.at("message")));
}

std::string describe_event(const Json& event) {
    std::string text =
        fmt::format("{} {:6} {:9}", time_of(event), cell(event.at("change")), cell(event.at("event")));
    if (event.at("event") == "route") {
        text += " " + describe_pair(event);
        if (event.contains("metric"))
            text += describe_hop(event) + " metric " + metric_cell(event.at("metric"));
        return text + '\n';
    }
    for (const auto& field : event.items()) {
        if (field.key() == "time" || field.key() == "event" || field.key() == "change") continue;
        const Json& value = field.value();
        if (value.is_null()) continue;
        text += fmt::format(" {} {}", field.key(),
                            value.is_object()  ? describe_counts(value)
                            : value.is_array() ? list_cell(value)
                                               : cell(value));
    }
    return text + '\n';
}

}  // namespace xbabel::cli
