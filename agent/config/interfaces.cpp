#include <fnmatch.h>

#include <map>

#include "sections.hpp"

namespace xbabel::config {
namespace {

// Intervals travel as 16 bits of centiseconds.
constexpr double min_interval = 0.01;
constexpr double max_interval = 655.34;
constexpr std::size_t max_keys_an_interface = 8;
constexpr std::size_t max_interface_entries = 65'536;

babel::InterfaceSettings defaults_of(babel::LinkType type) {
    babel::InterfaceSettings settings{.type = type};
    settings.split_horizon = type == babel::LinkType::wired;
    if (type == babel::LinkType::wireless) {
        settings.rxcost = 256;
        settings.link_quality = true;
    } else if (type == babel::LinkType::tunnel) {
        settings.timestamps = true;
        settings.max_rtt_penalty = 96;
    }
    return settings;
}

net::Address read_link_local(const Value& value) {
    const auto address = value.address();
    if (address.family() != net::Family::ipv6 || !address.is_link_local())
        value.fail("Babel speaks to link-local IPv6 addresses (fe80::/10) alone");
    return address;
}

void read_own_addresses(const Value& entry, InterfaceEntry& interface) {
    if (const auto link_local = entry.find("link_local")) interface.link_local = read_link_local(*link_local);
    if (const auto ipv4 = entry.find("ipv4")) {
        interface.ipv4 = ipv4->address();
        if (interface.ipv4->family() != net::Family::ipv4) ipv4->fail("must be an IPv4 address");
    }
}

void read_rtt(const Value& entry, babel::InterfaceSettings& settings) {
    entry.read("rtt_min", settings.rtt_min, 0, 60);
    entry.read("rtt_max", settings.rtt_max, 0, 60);
    entry.read("rtt_decay", settings.rtt_decay, 1, 256);
    entry.read("max_rtt_penalty", settings.max_rtt_penalty, 0);
    if (settings.max_rtt_penalty > 0) settings.timestamps = true;
    entry.read("timestamps", settings.timestamps);
    if (settings.rtt_min >= settings.rtt_max)
        entry.fail("rtt_min must be less than rtt_max; both are seconds");
    if (settings.rtt_max > std::chrono::seconds(5)) {
        const double seconds = std::chrono::duration<double>(settings.rtt_max).count();
        entry.require("rtt_max").warn(fmt::format(
            "rtt_min and rtt_max are seconds, where babeld takes milliseconds; for {} ms write {}", seconds,
            seconds / 1000));
    }
}

babel::InterfaceSettings read_protocol(const Value& entry, const std::vector<babel::Key>& keys) {
    using enum babel::LinkType;
    const auto type = entry.find("type");
    auto settings = defaults_of(
        type ? type->choice<babel::LinkType>({{"wired", wired}, {"wireless", wireless}, {"tunnel", tunnel}})
             : wired);

    entry.read("hello_interval", settings.hello_interval, min_interval, max_interval);
    const auto longest = std::chrono::round<babel::Duration>(std::chrono::duration<double>(max_interval));
    settings.update_interval = std::min(4 * settings.hello_interval, longest);
    entry.read("update_interval", settings.update_interval, min_interval, max_interval);
    entry.read("rxcost", settings.rxcost, 1);
    entry.read("split_horizon", settings.split_horizon);
    entry.read("link_quality", settings.link_quality);
    entry.read("unicast", settings.unicast);
    entry.read("v4_via_v6", settings.v4_via_v6);
    entry.read("source_specific", settings.source_specific);
    entry.read("probe_mtu", settings.probe_mtu);
    entry.read("accept_unauthenticated", settings.accept_unauthenticated);
    read_rtt(entry, settings);

    entry.each("peers", [&](const Value& peer) { settings.peers.push_back(read_link_local(peer)); });
    entry.each("keys", [&](const Value& id) {
        const auto key = std::ranges::find(keys, id.text(), &babel::Key::id);
        if (key == keys.end()) id.fail("no entry of the top-level \"keys\" has this id");
        if (settings.keys.size() == max_keys_an_interface) {
            id.fail(fmt::format("an interface takes at most {} keys", max_keys_an_interface));
        }
        settings.keys.push_back(*key);
    });
    if (settings.accept_unauthenticated && settings.keys.empty())
        entry.require("accept_unauthenticated").warn("has no effect without \"keys\"");
    return settings;
}

bool is_glob(std::string_view name) { return name.find_first_of("*?[\\") != std::string_view::npos; }

// Finds an entry that can never apply, because an earlier one takes all that it matches.
class EarlierEntries {
public:
    std::optional<std::size_t> add(const std::string& name) {
        const auto [same, is_new] = positions_.emplace(name, count_++);
        if (!is_new) return same->second;
        for (const std::string& glob : globs_) {
            if (hides(glob, name)) return positions_.at(glob);
        }
        if (is_glob(name) && globs_.size() < max_globs) globs_.push_back(name);
        return std::nullopt;
    }

private:
    static constexpr std::size_t max_globs = 256;

    // Only a star is sure to take whatever a wildcard of the later name stands for.
    static bool hides(const std::string& glob, const std::string& name) {
        const bool is_comparable =
            glob.find_first_of("?[\\") == std::string::npos && name.find_first_of("[\\") == std::string::npos;
        return glob == "*" ||
               ((is_comparable || !is_glob(name)) && ::fnmatch(glob.c_str(), name.c_str(), 0) == 0);
    }

    std::map<std::string, std::size_t> positions_;
    std::vector<std::string> globs_;
    std::size_t count_ = 0;
};

void warn_of_unused_keys(const Value& top, const std::vector<InterfaceEntry>& interfaces) {
    if (std::ranges::any_of(interfaces,
                            [](const InterfaceEntry& entry) { return !entry.babel.keys.empty(); }))
        return;
    top.require("keys").warn("no entry of \"interfaces\" lists a key, so nothing is authenticated");
}

dataplane::LinkSettings read_dataplane(const Value& entry) {
    using dataplane::Mode;
    using dataplane::Urpf;
    dataplane::LinkSettings settings;
    if (const auto mode = entry.find("dataplane")) {
        settings.mode = mode->choice<Mode>(
            {{"auto", Mode::automatic}, {"xdp", Mode::xdp}, {"tc", Mode::tc}, {"off", Mode::off}});
    }
    if (const auto urpf = entry.find("urpf")) {
        settings.urpf =
            urpf->choice<Urpf>({{"off", Urpf::off}, {"loose", Urpf::loose}, {"strict", Urpf::strict}});
    }
    return settings;
}

}  // namespace

std::vector<InterfaceEntry> read_interfaces(const Value& top, const std::vector<babel::Key>& keys) {
    std::vector<InterfaceEntry> interfaces;
    EarlierEntries earlier;
    top.each("interfaces", [&](const Value& entry) {
        entry.expect_keys({"name",
                           "babel",
                           "dataplane",
                           "urpf",
                           "type",
                           "hello_interval",
                           "update_interval",
                           "rxcost",
                           "split_horizon",
                           "link_quality",
                           "unicast",
                           "peers",
                           "link_local",
                           "ipv4",
                           "timestamps",
                           "rtt_min",
                           "rtt_max",
                           "rtt_decay",
                           "max_rtt_penalty",
                           "v4_via_v6",
                           "source_specific",
                           "probe_mtu",
                           "keys",
                           "accept_unauthenticated"});
        InterfaceEntry interface {
            .name = entry.require("name").interface_name(), .babel = read_protocol(entry, keys),
            .dataplane = read_dataplane(entry)
        };
        entry.read("babel", interface.speaks_babel);
        read_own_addresses(entry, interface);
        if (const auto hiding = earlier.add(interface.name)) {
            entry.warn(fmt::format("{} never applies, since the first match counts and {} comes before it",
                                   excerpt(interface.name), excerpt(interfaces[*hiding].name)));
        }
        if (interfaces.size() == max_interface_entries)
            entry.fail(fmt::format("past the limit of {} entries", max_interface_entries));
        interfaces.push_back(std::move(interface));
    });
    if (!keys.empty()) warn_of_unused_keys(top, interfaces);
    return interfaces;
}

const InterfaceEntry* Config::find_interface(std::string_view name) const {
    const std::string subject(name);
    const auto match = std::ranges::find_if(interfaces, [&](const InterfaceEntry& interface) {
        // Most entries differ from the name before their first wildcard, which is far quicker to see.
        const auto differing = std::ranges::mismatch(interface.name, name).in1;
        if (differing != interface.name.end() && !is_glob({interface.name.begin(), differing + 1}))
            return false;
        return ::fnmatch(interface.name.c_str(), subject.c_str(), 0) == 0;
    });
    return match == interfaces.end() ? nullptr : &*match;
}

}  // namespace xbabel::config
