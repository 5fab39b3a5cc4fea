// babeld's statements, as one configuration.
#include <map>

#include "translate.hpp"
#include "xbabel/config/written.hpp"

namespace xbabel::config::babeld {
namespace {

constexpr std::uint32_t table_of_addresses = 255;

std::optional<std::string_view> why_unused(std::string_view keyword) {
    static const std::map<std::string_view, std::string_view> reasons = {
        {"daemonise", "xbabel runs in the foreground, under a service manager"},
        {"diversity", "xbabel does not route by radio diversity"},
        {"diversity-factor", "xbabel does not route by radio diversity"},
        {"first-rule-priority", "xbabel numbers its own policy rules"},
        {"first-table-number", "xbabel numbers its own tables"},
        {"keep-unfeasible", "xbabel always keeps unfeasible routes"},
        {"kernel-check-interval", "xbabel follows the kernel's events, and repairs at once"},
        {"link-detect", "xbabel always follows the carrier"},
        {"log-file", "xbabel logs to standard error"},
        {"pid-file", "xbabel writes none"},
        {"random-id", "xbabel draws a router-id once, and keeps it in state_dir"},
        {"shutdown-delay-ms", "xbabel waits for its neighbours to move before it removes routes"},
        {"state-file", "xbabel keeps its own state in state_dir"},
        {"ubus-bindings",
         "xbabel is not on ubus; `xbabel show --json` and babeld_control have the same facts"},
    };
    const auto reason = reasons.find(keyword);
    return reason == reasons.end() ? std::nullopt : std::optional(reason->second);
}

bool is_frr(std::string_view keyword) {
    return keyword.starts_with('!') || keyword == "router" || keyword == "frr" || keyword == "babel" ||
           keyword == "network" || keyword == "hostname" || keyword == "password" || keyword == "log";
}

class Converter {
public:
    Converter(Setup& setup, std::filesystem::path key_dir) : setup_(setup), key_dir_(std::move(key_dir)) {
        result_.warnings = std::move(setup.warnings);
    }

    void read(std::string_view line, std::string place) {
        Statement statement(line, std::move(place), result_.warnings);
        if (statement.at_end()) return;
        const auto keyword = statement.keyword();
        if (keyword == "interface") {
            const auto name = statement.word();
            if (const auto problem = problem_with_interface(name)) statement.fail(*problem);
            parameters_of(name).update(translate_parameters(statement));
        } else if (keyword == "default") {
            defaults_.update(translate_parameters(statement));
        } else if (keyword == "in" || keyword == "out" || keyword == "redistribute" || keyword == "install") {
            if (auto rule = translate_rule(statement, keyword)) filters_[keyword].push_back(std::move(*rule));
        } else if (keyword == "key") {
            read_key(statement);
        } else if (const auto why = why_unused(keyword)) {
            statement.ignore(*why);
        } else if (!read_kernel_option(statement, keyword)) {
            read_option(statement, keyword);
        }
        if (!statement.at_end()) statement.fail(keyword + " takes one value");
    }

    Conversion finish() {
        for (const auto& name : setup_.interfaces) parameters_of(name);
        if (interfaces_.empty()) {
            result_.warnings.emplace_back(
                "the file names no interface; add those of babeld's command line after it");
        }
        Json top;
        top["interfaces"] = Json::array();
        for (const auto& [name, own] : interfaces_) {
            Json parameters = defaults_;
            parameters.update(own);
            top["interfaces"].push_back(complete_interface(name, parameters, setup_.links, result_.warnings));
        }
        say_when_routes_yield();
        add_implicit_rules();
        top["filters"] = filters_;
        top["kernel"] = kernel_;
        top.update(others_);
        result_.json = laid_out(top.dump(-1, ' ', false, Json::error_handler_t::replace));
        return std::move(result_);
    }

private:
    Json& parameters_of(const std::string& name) {
        const auto [entry, is_new] = positions_.emplace(name, interfaces_.size());
        if (is_new) interfaces_.emplace_back(name, Json::object());
        return interfaces_[entry->second].second;
    }

    void read_key(Statement& statement) {
        std::map<std::string, std::string> fields;
        while (!statement.at_end()) {
            const auto field = statement.word();
            if (statement.at_end() || (field != "id" && field != "type" && field != "value")) break;
            fields[field] = statement.word();
        }
        const auto secret = parse_hex(fields["value"]);
        const auto type = fields["type"];
        if (!statement.at_end() || fields["id"].empty() || (type != "hmac-sha256" && type != "blake2s128") ||
            !secret || secret->empty() || secret->size() > (type == "blake2s128" ? 32 : 64)) {
            statement.fail(
                "expected `key id NAME type hmac-sha256|blake2s128 value HEX`, of up to 64 or 32 bytes");
        }
        std::string name;
        for (const unsigned char c : fields["id"]) {
            name += std::isalnum(c) != 0 || c == '-' || c == '_' ? fmt::format("{:c}", static_cast<char>(c))
                                                                 : fmt::format("%{:02x}", c);
        }
        const auto path = key_dir_ / (name + ".key");
        // A key replaces an earlier one of its name.
        const auto [position, is_new] = key_positions_.emplace(fields["id"], result_.key_files.size());
        if (is_new) result_.key_files.emplace_back();
        result_.key_files[position->second] = {path, fields["value"]};
        others_["keys"][position->second] = {
            {"id", fields["id"]}, {"algorithm", type}, {"file", path.string()}};
    }

    bool read_kernel_option(Statement& statement, const std::string& keyword) {
        if (keyword == "kernel-priority") {
            kernel_["metric"] = statement.number(0, 0xffff);
        } else if (keyword == "reflect-kernel-metric") {
            kernel_["reflect_metric"] = statement.boolean() == true;
        } else if (keyword == "allow-duplicates") {
            allow_duplicates_ = statement.number(0, 0xffff);
            statement.warn(
                "allow-duplicates became \"yield\": \"always\" in each redistribute rule of a lower metric. "
                "As in "
                "babeld, two routers that do so for one prefix can flap");
        } else if (keyword == "export-table") {
            kernel_["export_table"] = statement.table();
        } else if (keyword == "import-table") {
            read_import_table(statement);
        } else if (keyword == "skip-kernel-setup") {
            kernel_["set_sysctls"] = statement.boolean() != true;
        } else if (keyword == "ipv6-subtrees") {
            installs_source_specific_ = statement.boolean() == true;
            statement.warn(
                installs_source_specific_
                    ? "ipv6-subtrees has no effect: xbabel detects them"
                    : "ipv6-subtrees false became an install rule that denies source-specific routes");
        } else {
            return false;
        }
        return true;
    }

    void read_import_table(Statement& statement) {
        Json& tables = kernel_.emplace("import_tables", Json::array()).first.value();
        const auto table = statement.number(1, 0xffff);
        if (table != table_of_addresses) return tables.push_back(table);
        statement.warn(
            "import-table 255 is left out; a rule with \"local\" announces this machine's addresses");
    }

    // The unit may write in no other part of /run.
    static std::string read_socket_path(Statement& statement) {
        const auto path = (std::filesystem::path("/") / statement.word()).lexically_normal();
        if (path.native().starts_with("/run/xbabel/") && path != Config().socket) return path;
        const bool is_taken = path.filename().empty() || path.filename() == Config().socket.filename();
        const auto moved = Config().socket.parent_path() / (is_taken ? "babeld" : path.filename());
        statement.warn(
            fmt::format("the socket moves to {}, since xbabel.service cannot write {}. Point your tools "
                        "there, or put the path "
                        "back and add ReadWritePaths={} with `systemctl edit xbabel`",
                        moved.string(), path.string(), path.parent_path().string()));
        return moved;
    }

    void set_listener(Statement& statement, const std::string& listen) {
        Json& earlier = others_["babeld_control"]["listen"];
        if (!earlier.is_null() && earlier != listen) {
            statement.warn(fmt::format("this replaces the listener on {}; like babeld, xbabel has only one",
                                       earlier.get<std::string>()));
        }
        earlier = listen;
    }

    void read_option(Statement& statement, const std::string& keyword) {
        if (keyword == "protocol-port") {
            others_["port"] = statement.number(1, 0xffff);
        } else if (keyword == "protocol-group") {
            others_["multicast_group"] = statement.address().to_string();
        } else if (keyword == "router-id") {
            others_["router_id"] = babel::to_string(statement.router_id());
        } else if (keyword == "smoothing-half-life") {
            others_["smoothing_half_life"] = statement.number(0, 3600);
        } else if (keyword == "debug") {
            others_["log_level"] = statement.number(0, 0xffff) > 0 ? "debug" : "info";
        } else if (keyword == "local-port" || keyword == "local-port-readwrite") {
            set_listener(statement, fmt::format("[::1]:{}", statement.number(1, 0xffff)));
        } else if (keyword == "local-path" || keyword == "local-path-readwrite") {
            set_listener(statement, read_socket_path(statement));
        } else if (is_frr(keyword)) {
            statement.fail(
                "this is the syntax of FRR or BIRD; only a file of the stand-alone babeld can be converted");
        } else {
            statement.reject_keyword({"interface",
                                      "default",
                                      "in",
                                      "out",
                                      "redistribute",
                                      "install",
                                      "key",
                                      "kernel-priority",
                                      "reflect-kernel-metric",
                                      "allow-duplicates",
                                      "export-table",
                                      "import-table",
                                      "skip-kernel-setup",
                                      "ipv6-subtrees",
                                      "protocol-port",
                                      "protocol-group",
                                      "router-id",
                                      "smoothing-half-life",
                                      "debug",
                                      "local-port",
                                      "local-path"});
        }
        if (keyword.ends_with("-readwrite"))
            statement.warn("xbabel's listener for babeld's tools is read-only");
    }

    // babeld installs no route for a pair that it redistributes, unless the rule's metric is below
    // allow-duplicates. Its manual speaks of the kernel's metric there, but this is what its code compares.
    // A route of metric 0 does not yield by default either.
    void say_when_routes_yield() {
        if (!filters_.contains("redistribute")) return;
        for (Json& rule : filters_["redistribute"]) {
            if (rule.contains("local") || rule["action"] == "deny") continue;
            if (rule.value("metric", 0U) < allow_duplicates_) {
                rule["yield"] = "always";
            } else if (rule.contains("metric")) {
                rule["yield"] = "never";
            }
        }
    }

    void add_implicit_rules() {
        if (kernel_.value("set_sysctls", true)) kernel_["clear_rp_filter"] = true;
        if (!installs_source_specific_) {
            Json& install = filters_.emplace("install", Json::array()).first.value();
            install.insert(install.begin(),
                           Json{{"family", "ipv6"}, {"src_min_length", 1}, {"action", "deny"}});
        }
        // babeld announces every local address that no rule has decided on.
        Json& redistribute = filters_["redistribute"];
        const auto decides_all = [](const Json& rule) { return rule.size() == 2 && rule.contains("local"); };
        if (std::none_of(redistribute.begin(), redistribute.end(), decides_all)) {
            redistribute.push_back({{"local", true}, {"action", "allow"}});
        }
    }

    const Setup& setup_;
    std::filesystem::path key_dir_;
    Conversion result_;
    std::vector<std::pair<std::string, Json>> interfaces_;
    std::map<std::string, std::size_t> positions_;
    Json defaults_ = Json::object();
    Json filters_ = Json::object();
    Json kernel_ = {{"metric", 0}};
    Json others_ = Json::object();
    std::map<std::string, std::size_t> key_positions_;
    std::uint32_t allow_duplicates_ = 0;
    bool installs_source_specific_ = true;
};

}  // namespace

Conversion translate(Setup setup, const std::filesystem::path& key_dir) {
    Converter converter(setup, key_dir);
    for (Line& line : setup.lines) converter.read(line.text, std::move(line.place));
    return converter.finish();
}

}  // namespace xbabel::config::babeld
