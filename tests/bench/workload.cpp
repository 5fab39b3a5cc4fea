#include "workload.hpp"

#include <bit>
#include <random>
#include <set>

namespace xbabel::bench {
namespace {

net::Address random_address(const net::Prefix& within, std::mt19937& random) {
    std::array<std::uint8_t, 16> bytes{};
    std::ranges::copy(within.address().bytes(), bytes.begin());
    for (unsigned i = within.length() / 8; i < bytes.size(); ++i) {
        bytes[i] |= random() & (i == within.length() / 8 ? 0xffU >> within.length() % 8 : 0xffU);
    }
    return {within.family(), bytes};
}

Workload with_flows(net::Family family, std::vector<net::PrefixPair> routes) {
    // Even a small table gets more flows than a branch predictor can learn.
    const std::size_t count = std::bit_ceil(std::max<std::size_t>(routes.size(), 65'536));
    const auto sources = source_prefixes(family);
    std::mt19937 random(2);
    std::vector<Flow> flows;
    for (std::size_t i = 0; i < count; ++i) {
        const net::PrefixPair& route = routes[random() % routes.size()];
        const net::Prefix& from =
            route.is_source_specific() ? route.src() : sources[random() % sources.size()];
        flows.push_back({random_address(from, random), random_address(route.dst(), random)});
    }
    return {family, std::move(routes), std::move(flows)};
}

}  // namespace

std::vector<net::Prefix> source_prefixes(net::Family family) {
    std::vector<net::Prefix> prefixes;
    for (unsigned i = 0; i < 4; ++i) {
        const auto text = family == net::Family::ipv4 ? fmt::format("198.51.100.{}/26", 64 * i)
                                                      : fmt::format("2001:db8:{:x}::/48", 0xfff0 + i);
        prefixes.push_back(net::Prefix::parse(text).value());
    }
    return prefixes;
}

Workload random_workload(net::Family family, std::size_t routes, Routing routing) {
    const bool source_specific = routing == Routing::sources;
    const bool is_ipv4 = family == net::Family::ipv4;
    const auto range = net::Prefix::parse(is_ipv4 ? "198.18.0.0/15" : "2001:db8::/32").value();
    const auto reserved = net::Prefix::parse("2001:db8:fff0::/44").value();  // for the links and the sources
    const auto sources = source_prefixes(family);
    std::mt19937 random(1);
    std::set<net::Prefix> seen;
    std::vector<net::PrefixPair> pairs;
    while (pairs.size() < routes) {
        const unsigned length = is_ipv4 ? 24 + random() % 9 : 48 + 8 * (random() % 3);
        const net::Prefix dst(random_address(range, random), length);
        if (reserved.contains(dst) || !seen.insert(dst).second) continue;
        pairs.emplace_back(dst,
                           source_specific ? sources[random() % sources.size()] : net::Prefix::any(family));
    }
    Workload workload = with_flows(family, std::move(pairs));
    workload.routing = routing;
    return workload;
}

Workload workload_of(net::Family family, const std::vector<net::Prefix>& table) {
    std::vector<net::PrefixPair> pairs;
    for (const auto& prefix : table) {
        if (prefix.family() == family) pairs.emplace_back(prefix);
    }
    if (pairs.empty()) throw std::runtime_error(fmt::format("the table has no {} prefix", name_of(family)));
    return with_flows(family, std::move(pairs));
}

std::vector<net::Prefix> read_table(std::istream& input) {
    std::vector<net::Prefix> table;
    for (std::string line; input >> line;) {
        const auto prefix = net::Prefix::parse(line);
        if (!prefix)
            throw std::runtime_error(fmt::format("line {} of the table is no prefix", table.size() + 1));
        table.push_back(*prefix);
    }
    return table;
}

}  // namespace xbabel::bench
