#include <cmath>

#include "translate.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::config::babeld {
namespace {

const char* key_of_switch(std::string_view keyword) {
    if (keyword == "link-quality") return "link_quality";
    if (keyword == "split-horizon") return "split_horizon";
    if (keyword == "unicast") return "unicast";
    if (keyword == "probe-mtu") return "probe_mtu";
    if (keyword == "enable-timestamps") return "timestamps";
    if (keyword == "v4-via-v6") return "v4_via_v6";
    return keyword == "accept-bad-signatures" ? "accept_unauthenticated" : nullptr;
}

Json seconds_of(double seconds) {
    const double rounded = std::round(seconds * 1e6) / 1e6;
    return rounded == std::floor(rounded) ? Json(static_cast<int>(rounded)) : Json(rounded);
}

Json interval_of(double seconds) { return seconds_of(std::clamp(seconds, 0.01, 655.34)); }

void translate_parameter(Statement& statement, Json& keys) {
    const auto keyword = statement.keyword();
    auto key = keyword;
    std::ranges::replace(key, '-', '_');
    if (const char* name = key_of_switch(keyword)) {
        if (const auto value = statement.boolean()) keys[name] = *value;
    } else if (keyword == "type") {
        const auto type = statement.word();
        if (type == "wired" || type == "wireless" || type == "tunnel") {
            keys["type"] = type;
        } else if (type != "auto" && type != "default") {
            statement.fail("type needs auto, wired, wireless or tunnel");
        }
    } else if (keyword == "wired") {
        keys["type"] = statement.boolean() == true ? "wired" : "wireless";
    } else if (keyword == "hello-interval" || keyword == "update-interval") {
        keys[key] = interval_of(statement.decimal(0.001, 655.35));
    } else if (keyword == "rtt-min" || keyword == "rtt-max") {
        keys[key] = seconds_of(statement.decimal(0.001, 59'000) / 1000);
    } else if (keyword == "rxcost" || keyword == "rtt-decay") {
        keys[key] = statement.number(1, keyword == "rxcost" ? 0xffff : 256);
    } else if (keyword == "max-rtt-penalty") {
        if (const auto penalty = statement.number(0, 0xffff)) keys[key] = penalty;
    } else if (keyword == "rfc6126-compatible") {
        if (const auto compatible = statement.boolean()) keys["source_specific"] = !*compatible;
    } else if (keyword == "key") {
        keys["keys"] = Json::array({statement.word()});
    } else if (keyword == "faraway" || keyword == "channel") {
        statement.ignore("neither xbabel nor a current babeld routes by radio diversity");
    } else {
        statement.reject_keyword({"type", "hello-interval", "update-interval", "rxcost", "link-quality",
                                  "split-horizon", "unicast", "probe-mtu", "enable-timestamps", "rtt-min",
                                  "rtt-max", "rtt-decay", "max-rtt-penalty", "v4-via-v6",
                                  "rfc6126-compatible", "key", "accept-bad-signatures"});
    }
}

// babeld asks the driver. A file may be converted away from its router, and then the name must do.
bool seems_wireless(const std::string& name) {
    const auto device = std::filesystem::path("/sys/class/net") / name;
    std::error_code ignored;
    if (!std::filesystem::exists(device, ignored)) return name.starts_with("wl");
    return std::filesystem::exists(device / "wireless", ignored) ||
           std::filesystem::exists(device / "phy80211", ignored);
}

}  // namespace

Json translate_parameters(Statement& statement) {
    Json keys = Json::object();
    while (!statement.at_end()) translate_parameter(statement, keys);
    return keys;
}

Json complete_interface(const std::string& name, const Json& parameters, const LinkDefaults& links,
                        std::vector<std::string>& warnings) {
    const auto warn = [&](std::string_view message) {
        warnings.push_back(net::printable(fmt::format("interface {}: {}", name, message)));
    };
    expect_utf8(name, "interface " + name);
    Json entry;
    entry["name"] = literal_glob(name);
    entry["type"] =
        parameters.value("type", links.all_wireless || seems_wireless(name) ? "wireless" : "wired");
    if (!parameters.contains("type") && !links.all_wireless) {
        warn(
            fmt::format("taken to be {}; xbabel does not detect the type", entry["type"].get<std::string>()));
        if (entry["type"] == "wired") entry["split_horizon"] = false;
    }
    if (const auto hello = entry["type"] == "wireless" ? links.wireless_hello : links.wired_hello)
        entry["hello_interval"] = interval_of(*hello);
    entry.update(parameters);
    if (entry.contains("max_rtt_penalty") && !entry.value("timestamps", entry["type"] == "tunnel")) {
        warn("max-rtt-penalty has no effect without enable-timestamps");
        entry["timestamps"] = false;
    }
    if (const double rtt_min = entry.value("rtt_min", 0.01); entry.value("rtt_max", 0.12) <= rtt_min) {
        warn("rtt-max is not above rtt-min, so it is set 10 ms above it");
        entry["rtt_max"] = seconds_of(rtt_min + 0.01);
    }
    return entry;
}

std::string literal_glob(std::string_view name) {
    std::string glob;
    for (const char c : name) {
        if (c == '*' || c == '?' || c == '[' || c == '\\') glob += '\\';
        glob += c;
    }
    return glob;
}

}  // namespace xbabel::config::babeld
