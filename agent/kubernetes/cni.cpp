#include "xbabel/kubernetes/cni.hpp"

#include <spdlog/spdlog.h>

#include "json.hpp"
#include "xbabel/state/files.hpp"

namespace xbabel::kubernetes {
namespace {

namespace fs = std::filesystem;

constexpr const char* network_name = "xbabel";
constexpr const char* config_name = "10-xbabel.conflist";
constexpr const char* copies_name = "plugins.json";
constexpr const char* leases_name = "leases";
// containerd itself calls loopback.
constexpr std::array plugin_names{"ptp", "host-local", "portmap", "loopback"};

std::vector<fs::path> entries_of(const fs::path& folder) {
    std::error_code unreadable;
    std::vector<fs::path> entries(fs::directory_iterator(folder, unreadable), {});
    std::ranges::sort(entries);
    return entries;
}

bool is_own(const fs::path& file) {
    return file.filename() == config_name &&
           text_of(field(json_from(state::read_if_any(file).value_or("")), {"name"})) == network_name;
}

// Runtimes take the first file by name. CRI-O and Podman ship samples, named so that any pod network is
// first.
bool is_in_the_way(const fs::path& file) {
    if (file.extension() != ".conf" && file.extension() != ".conflist" && file.extension() != ".json")
        return false;
    if (file.filename().string() <= config_name) return true;
    const Json network = json_from(state::read_if_any(file).value_or(""));
    const std::string name = text_of(field(network, {"name"}));
    const Json& plugins = field(network, {"plugins"});
    const Json& first = plugins.is_array() && !plugins.empty() ? plugins.front() : network;
    return name != "crio" && name != "podman" && text_of(field(first, {"type"})) != "loopback";
}

// Tells xbabel's copy of a plugin from a file that has since taken its place. This is FNV-1a.
std::string fingerprint_of(std::string_view content) {
    std::uint64_t hash = 0xcbf29ce484222325;
    for (const char byte : content) hash = (hash ^ static_cast<std::uint8_t>(byte)) * 0x100000001b3;
    return fmt::format("{:016x}", hash);
}

Json read_copies(const fs::path& state_dir) {
    Json copies = json_from(state::read_if_any(state_dir / copies_name).value_or(""));
    return copies.is_array() ? copies : Json::array();
}

bool is_copy(const Json& copies, const fs::path& plugin) {
    const auto content = copies.empty() ? std::nullopt : state::read_if_any(plugin);
    return content && std::count(copies.begin(), copies.end(), Json(fingerprint_of(*content))) != 0;
}

// host-local names a lease after its address.
bool has_leases(const fs::path& folder) {
    return std::ranges::any_of(entries_of(folder), [](const fs::path& file) {
        return net::Address::parse(file.filename().string()).has_value();
    });
}

}  // namespace

std::optional<std::string> Cni::other_network() const {
    if (is_own(config_dir / config_name)) return std::nullopt;
    for (const fs::path& file : entries_of(config_dir)) {
        if (is_in_the_way(file)) return file.string();
    }
    return std::nullopt;
}

bool Cni::has_plugins() const {
    return std::ranges::all_of(
        plugin_names, [&](const char* name) { return fs::exists(fs::symlink_status(plugin_dir / name)); });
}

void Cni::install_plugins() const {
    Json copies = read_copies(state_dir);
    for (const char* name : plugin_names) {
        const fs::path target = plugin_dir / name;
        // A symbolic link may lead somewhere on the node, though not in the pod.
        if (fs::exists(fs::symlink_status(target)) && !is_copy(copies, target)) continue;
        const auto bundled = state::read_if_any(bundled_dir / name);
        if (!bundled) {
            throw std::system_error(
                ENOENT, std::generic_category(),
                fmt::format("the CNI plugin {} is not in {}", name, bundled_dir.string()));
        }
        if (state::read_if_any(target) == bundled) continue;
        copies.push_back(fingerprint_of(*bundled));
        state::write_whole(state_dir / copies_name, copies.dump() + '\n');
        state::write_whole(target, *bundled, 0755);
        spdlog::info("installed the CNI plugin {}", target.string());
    }
}

// Version 0.3.1 has all that this needs, and the oldest runtimes and plugins know it.
void Cni::configure(std::span<const net::Prefix> pod_cidrs, unsigned mtu) const {
    Json ipam = {{"type", "host-local"}, {"dataDir", (state_dir / leases_name).string()}};
    for (const net::Prefix& cidr : pod_cidrs) {
        ipam["ranges"].push_back(Json::array({{{"subnet", cidr.to_string()}}}));
        ipam["routes"].push_back({{"dst", net::Prefix::any(cidr.family()).to_string()}});
    }
    const Json ptp = {{"type", "ptp"}, {"ipMasq", false}, {"mtu", mtu}, {"ipam", ipam}};
    const Json portmap = {{"type", "portmap"}, {"capabilities", {{"portMappings", true}}}};
    const Json network = {
        {"cniVersion", "0.3.1"}, {"name", network_name}, {"plugins", Json::array({ptp, portmap})}};
    state::write_whole(config_dir / config_name,
                       network.dump(2, ' ', false, Json::error_handler_t::replace) + '\n');
}

void Cni::remove() const {
    if (is_own(config_dir / config_name)) fs::remove(config_dir / config_name);
    // A network that came later has found the plugins there, and may rely on them.
    const Json copies = other_network() ? Json::array() : read_copies(state_dir);
    for (const char* name : plugin_names) {
        if (is_copy(copies, plugin_dir / name)) fs::remove(plugin_dir / name);
    }
    fs::remove(state_dir / copies_name);
    if (has_leases(state_dir / leases_name / network_name)) {
        spdlog::info(
            "pods still have addresses, so {} stays: a new installation must not give them out again",
            (state_dir / leases_name).string());
    } else {
        fs::remove_all(state_dir / leases_name);
    }
}

}  // namespace xbabel::kubernetes
