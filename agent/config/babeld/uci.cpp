// OpenWrt's /etc/config/babeld. Its init script writes the options of `general` as statements, each
// `interface` as one statement with parameters, and each `filter` as a rule, with "-" for every "_".
#include <set>

#include "setup.hpp"
#include "shell.hpp"

namespace xbabel::config::babeld {
namespace {

struct UciOption {
    std::string name;
    std::string value;
    std::string place;
    bool is_list = false;
};

struct Section {
    std::string type;
    std::string name;
    std::string place;
    std::vector<UciOption> options;

    // A later option replaces an earlier one, and the values of a list are joined.
    std::string value_of(std::string_view key) const {
        std::string value;
        for (const UciOption& option : options) {
            if (option.name != key) continue;
            if (!option.is_list) value.clear();
            value += (value.empty() ? "" : " ") + option.value;
        }
        return value;
    }

    bool is_on(std::string_view key) const {
        return std::ranges::count(std::array{"1", "on", "true", "yes", "enabled"}, value_of(key)) != 0;
    }
};

std::vector<Section> sections_of(const std::string& text, const std::filesystem::path& file) {
    std::vector<Section> sections;
    ShellReader reader(text, file.string());
    while (auto command = reader.next()) {
        auto& [words, place] = *command;
        const bool is_option = words[0] == "option" || words[0] == "list";
        if (words[0] == "package" && words.size() == 2) continue;
        if ((words[0] != "config" && !is_option) || words.size() < 2 || words.size() > 3 ||
            (is_option && sections.empty()))
            refuse(place,
                   "expected `config TYPE`, and below it `option NAME 'VALUE'` or `list NAME 'VALUE'`");
        words.resize(3);
        std::ranges::replace(words[2], '\n', ' ');
        if (is_option) {
            sections.back().options.push_back(
                {words[1], std::string(trimmed(words[2])), place, words[0] == "list"});
        } else {
            sections.push_back({words[1], words[2], place});
        }
    }
    return sections;
}

std::string with_dashes(std::string name) {
    std::ranges::replace(name, '_', '-');
    return name;
}

// Empty where only the running system knows, as for a network that a radio joins.
std::string device_of(const Section& network) {
    const std::string protocol = network.value_of("proto");
    if (protocol == "wireguard") return network.name;
    if (protocol == "pppoe") return "pppoe-" + network.name;
    if (std::ranges::count(std::array{"", "none", "static", "dhcp", "dhcpv6"}, protocol) == 0) return "";
    if (network.value_of("type") == "bridge") return "br-" + network.name;
    const std::string device = network.value_of(network.value_of("device").empty() ? "ifname" : "device");
    return device.find_first_of("@ ") == std::string::npos ? device : "";
}

class UciReader {
public:
    UciReader(const std::filesystem::path& file, const std::optional<std::string>& network, Setup& setup)
        : has_networks_(network.has_value()), setup_(setup) {
        for (const Section& section : sections_of(network.value_or(""), file.parent_path() / "network")) {
            if (section.type == "interface") devices_[section.name] = device_of(section);
        }
    }

    void read(const Section& section) {
        if (section.type == "general") return read_general(section);
        if (section.is_on("ignore")) return;
        if (section.type == "interface") return read_interface(section);
        if (section.type == "filter") return read_filter(section);
        setup_.warn(section.place,
                    fmt::format("OpenWrt ignores a section of type {}; {}", excerpt(section.type),
                                suggestion(section.type, std::array<std::string_view, 3>{
                                                             "general", "interface", "filter"})));
    }

private:
    void read_general(const Section& section) {
        for (const auto& [name, value, place, is_list] : section.options) {
            if (name == "conf_file") {
                setup_.named_files = {value};
            } else if (name == "conf_dir") {
                setup_.warn(place,
                            "the files of conf_dir are not read; name those that you need after this one");
            } else if (!value.empty()) {
                setup_.lines.push_back({with_dashes(name) + ' ' + value, place});
            }
        }
    }

    // Without a name it holds the defaults.
    void read_interface(const Section& section) {
        const std::string name = section.value_of("ifname");
        if (name.find(' ') != std::string::npos) refuse(section.place, "a section takes one ifname");
        const std::string head =
            name.empty() || name == "default" ? "default" : "interface " + device_for(name, section.place);
        setup_.lines.push_back({head, section.place});
        for (const auto& [key, value, place, is_list] : section.options) {
            if (key != "ifname" && key != "ignore" && !value.empty())
                setup_.lines.push_back({fmt::format("{} {} {}", head, with_dashes(key), value), place});
        }
    }

    void read_filter(const Section& section) {
        static const std::vector<std::string_view> selectors = {
            "ip", "eq", "le", "ge", "src_ip", "src_eq", "src_le", "src_ge", "neigh", "id", "proto"};
        std::string rule = section.value_of("type");
        if (std::ranges::count(std::array{"in", "out", "redistribute", "install"}, rule) == 0)
            refuse(section.place, "a filter needs `option type` with in, out, redistribute or install");
        if (section.is_on("local")) rule += " local";
        for (const std::string_view selector : selectors) {
            if (const auto value = section.value_of(selector); !value.empty())
                rule += fmt::format(" {} {}", with_dashes(std::string(selector)), value);
        }
        if (const auto name = section.value_of("if"); !name.empty())
            rule += " if " + device_for(name, section.place);
        setup_.lines.push_back({rule + ' ' + section.value_of("action"), section.place});
        for (const UciOption& option : section.options) {
            if (std::ranges::count(selectors, option.name) != 0 ||
                std::ranges::count(std::array{"type", "ignore", "local", "if", "action"}, option.name) != 0)
                continue;
            setup_.warn(option.place,
                        fmt::format("OpenWrt ignores {} in a filter; an action goes in `option action`",
                                    excerpt(option.name)));
        }
    }

    std::string device_for(const std::string& name, const std::string& place) {
        const auto known = devices_.find(name);
        if (known != devices_.end() && !known->second.empty()) return babeld::quoted(known->second);
        if ((known != devices_.end() || !has_networks_) && doubted_.insert(name).second) {
            setup_.warn(
                place,
                fmt::format("{} is taken to be a device. If it is one of OpenWrt's networks, write the "
                            "l3_device that `ifstatus` shows",
                            excerpt(name)));
        }
        return babeld::quoted(name);
    }

    bool has_networks_;
    Setup& setup_;
    std::map<std::string, std::string> devices_;
    std::set<std::string> doubted_;
};

}  // namespace

void read_uci(const std::string& text, const std::filesystem::path& file,
              const std::optional<std::string>& network, Setup& setup) {
    UciReader reader(file, network, setup);
    for (const Section& section : sections_of(text, file)) reader.read(section);
}

}  // namespace xbabel::config::babeld
