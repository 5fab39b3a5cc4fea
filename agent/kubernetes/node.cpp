#include "xbabel/kubernetes/node.hpp"

#include "json.hpp"

namespace xbabel::kubernetes {
namespace {

void add_pod_cidr(Node& node, const Json& value) {
    const std::string text = text_of(value).substr(0, 100);
    const auto cidr = net::Prefix::parse(text);
    // The network's own address, the gateway and the last address leave a /30 room for one pod.
    if (!cidr || cidr->length() < 8 || cidr->length() + 2 > cidr->address().bits())
        throw std::runtime_error(fmt::format("spec.podCIDRs: \"{}\" is not a range for pods", text));
    if (std::ranges::count(node.pod_cidrs, cidr->family(), &net::Prefix::family) != 0)
        throw std::runtime_error(fmt::format("spec.podCIDRs: {} is the second of its family", *cidr));
    node.pod_cidrs.push_back(*cidr);
}

}  // namespace

Node parse_node(std::string_view json) {
    const Json root = json_from(json);
    Node node{text_of(field(root, {"metadata", "name"}))};
    if (node.name.empty()) throw std::runtime_error("it is not a Node in JSON: it has no metadata.name");
    for (const Json& cidr : field(root, {"spec", "podCIDRs"})) add_pod_cidr(node, cidr);
    if (const Json& only = field(root, {"spec", "podCIDR"}); node.pod_cidrs.empty() && !text_of(only).empty())
        add_pod_cidr(node, only);
    for (const Json& entry : field(root, {"status", "addresses"})) {
        const auto address = net::Address::parse(text_of(field(entry, {"address"})));
        if (address && text_of(field(entry, {"type"})).ends_with("IP")) node.addresses.push_back(*address);
    }
    return node;
}

std::string to_json(const Node& node) {
    Json root;
    root["metadata"]["name"] = node.name;
    for (const net::Prefix& cidr : node.pod_cidrs) root["spec"]["podCIDRs"].push_back(cidr.to_string());
    for (const net::Address& address : node.addresses)
        root["status"]["addresses"].push_back({{"type", "InternalIP"}, {"address", address.to_string()}});
    return root.dump() + '\n';
}

config::Config with_node(config::Config config, const Node& node) {
    babel::FilterChain& chain = config.babel.filters.redistribute;
    for (const net::Prefix& cidr : node.pod_cidrs) {
        const net::PrefixPair pair(cidr);
        if (std::ranges::count(config.announce, pair, &config::Announcement::pair) == 0)
            config.announce.push_back({pair});
        // Each pod has a host route. Packets to the other addresses must not follow a default route.
        if (std::ranges::count(config.static_routes, pair, &config::StaticRouteEntry::pair) == 0)
            config.static_routes.push_back({.pair = pair, .reject = true});
    }

    std::vector<babel::FilterRule> rules(chain.begin(), chain.end());
    std::vector<std::uint32_t> positions;
    for (const babel::FilterRule& rule : chain)
        positions.push_back(static_cast<std::uint32_t>(chain.position_of(rule)));
    // As rules, these take only the addresses that the machine has: an ExternalIP may be a NAT's.
    for (const net::Address& address : node.addresses)
        rules.push_back({.dst = {net::Prefix::host(address)}, .local = true});
    // Linux sends and masquerades from the address of the egress, so replies need a route to that too.
    for (const config::InterfaceEntry& entry : config.interfaces)
        rules.push_back({.interface = entry.name, .local = true, .allow = entry.speaks_babel});
    while (positions.size() < rules.size()) positions.push_back(positions.empty() ? 0 : positions.back() + 1);
    chain = babel::FilterChain(std::move(rules), std::move(positions));
    return config;
}

}  // namespace xbabel::kubernetes
