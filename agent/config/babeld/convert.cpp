#include "xbabel/config/convert.hpp"

#include <fcntl.h>

#include <map>
#include <sstream>

#include "translate.hpp"
#include "xbabel/net/descriptor.hpp"

namespace xbabel::config {
namespace babeld {
namespace {

constexpr std::size_t max_babeld_file_size = std::size_t{4} << 20;

std::optional<std::string_view> why_unused(std::string_view keyword) {
    static const std::map<std::string_view, std::string_view> reasons = {
        {"allow-duplicates", "xbabel always installs beside other routes, and kernel.metric decides"},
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
        {"reflect-kernel-metric", "all routes get kernel.metric"},
        {"shutdown-delay-ms", "xbabel waits for its neighbours to move before it removes routes"},
        {"state-file", "xbabel keeps its own state in state_dir"},
    };
    const auto reason = reasons.find(keyword);
    return reason == reasons.end() ? std::nullopt : std::optional(reason->second);
}

bool is_frr(std::string_view keyword) {
    return keyword.starts_with('!') || keyword == "router" || keyword == "frr" || keyword == "babel" ||
           keyword == "network" || keyword == "hostname" || keyword == "password" || keyword == "log";
}

// Lists of objects get a line an entry, as people write them.
std::string layout(const Json& json, const std::string& indent, bool one_line) {
    if (!json.is_structured() || json.empty())
        return json.dump(-1, ' ', false, Json::error_handler_t::replace);
    const auto is_entry = [](const Json& child) {
        return child.is_object() || (child.is_array() && !child.empty() && child.front().is_object());
    };
    one_line = one_line || (!indent.empty() && std::none_of(json.begin(), json.end(), is_entry));
    const auto inner = indent + "  ";
    std::string text;
    for (const auto& child : json.items()) {
        if (!text.empty()) text += one_line ? ", " : ",";
        if (!one_line) text += '\n' + inner;
        if (json.is_object()) text += fmt::format("\"{}\": ", child.key());
        text += layout(child.value(), inner, one_line || json.is_array());
    }
    if (!one_line) text += '\n' + indent;
    return json.is_object() ? '{' + text + '}' : '[' + text + ']';
}

class Converter {
public:
    explicit Converter(const ConvertOptions& options) : options_(options) {}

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
        for (const auto& name : options_.interfaces) parameters_of(name);
        if (interfaces_.empty()) {
            result_.warnings.emplace_back(
                "the file names no interface; add those of babeld's command line after it");
        }
        Json top;
        top["interfaces"] = Json::array();
        for (const auto& [name, own] : interfaces_) {
            Json parameters = defaults_;
            parameters.update(own);
            top["interfaces"].push_back(complete_interface(name, parameters, result_.warnings));
        }
        add_implicit_rules();
        top["filters"] = filters_;
        top["kernel"] = kernel_;
        top.update(others_);
        result_.json = layout(top, "", false) + '\n';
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
        const auto path = options_.key_dir / (name + ".key");
        result_.key_files.push_back({path, fields["value"]});
        others_["keys"].push_back({{"id", fields["id"]}, {"algorithm", type}, {"file", path.string()}});
    }

    bool read_kernel_option(Statement& statement, const std::string& keyword) {
        if (keyword == "kernel-priority") {
            kernel_["metric"] = statement.number(0, 0xffff);
        } else if (keyword == "export-table") {
            kernel_["export_table"] = statement.number(1, 0xffff);
        } else if (keyword == "import-table") {
            kernel_["import_tables"].push_back(statement.number(1, 0xffff));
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
            others_["babeld_control"]["listen"] = fmt::format("[::1]:{}", statement.number(1, 0xffff));
        } else if (keyword == "local-path" || keyword == "local-path-readwrite") {
            others_["babeld_control"]["listen"] = statement.word();
        } else if (is_frr(keyword)) {
            statement.fail(
                "this is the syntax of FRR or BIRD; only a file of the stand-alone babeld can be converted");
        } else {
            statement.reject_keyword();
        }
        if (keyword.ends_with("-readwrite"))
            statement.warn("xbabel's listener for babeld's tools is read-only");
    }

    void add_implicit_rules() {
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

    const ConvertOptions& options_;
    Conversion result_;
    std::vector<std::pair<std::string, Json>> interfaces_;
    std::map<std::string, std::size_t> positions_;
    Json defaults_ = Json::object();
    Json filters_ = Json::object();
    Json kernel_ = {{"metric", 0}};
    Json others_ = Json::object();
    bool installs_source_specific_ = true;
};

}  // namespace
}  // namespace babeld

Conversion convert(std::string_view bytes, const std::filesystem::path& file, const ConvertOptions& options) {
    babeld::Converter converter(options);
    std::istringstream text(decode(bytes, file));
    std::size_t number = 0;
    for (std::string line; std::getline(text, line);)
        converter.read(line, fmt::format("{}:{}", file.string(), ++number));
    auto conversion = converter.finish();
    parse(conversion.json, file.string() + ", as converted", KeyFiles::skip);
    return conversion;
}

Conversion convert_file(const std::filesystem::path& file, const ConvertOptions& options) {
    return convert(read_file(file, babeld::max_babeld_file_size), file, options);
}

void write_key_file(const KeyFile& key) {
    const auto text = key.hex + '\n';
    std::error_code ignored;
    std::filesystem::create_directories(key.path.parent_path(), ignored);
    const net::Descriptor file(::open(key.path.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600));
    if (!file && errno == EEXIST) {
        if (read_file(key.path) != text)
            refuse(key.path.string(), "exists, and holds something else; it is left alone");
    } else if (!file || ::write(file.get(), text.data(), text.size()) != static_cast<ssize_t>(text.size())) {
        refuse(key.path.string(), std::strerror(errno));
    }
}

}  // namespace xbabel::config
