#include "simulator/topology.hpp"

#include <fstream>
#include <stdexcept>

namespace xbabel::sim {

net::PrefixPair numbered_pair(std::uint32_t number) {
    std::array<std::uint8_t, 8> bytes = {0x20, 0x01, 0x0d, 0xb8};
    for (std::size_t index = 7; index >= 4; --index, number >>= 8)
        bytes.at(index) = static_cast<std::uint8_t>(number);
    return net::PrefixPair({{net::Family::ipv6, bytes}, 64});
}

Network read_network(const std::filesystem::path& edges) {
    std::ifstream file(edges);
    std::map<std::string, int> numbers;
    const auto number_of = [&](const std::string& name) {
        return numbers.try_emplace(name, numbers.size()).first->second;
    };
    std::vector<std::vector<int>> links;
    for (std::string a, b; file >> a >> b;) links.push_back({number_of(a), number_of(b)});
    if (links.empty()) throw std::runtime_error(edges.string() + ": no links could be read");

    Network network(static_cast<int>(numbers.size()));
    for (const auto& link : links) network.connect(link);
    for (int node = 0; node < network.size(); ++node) network.originate(node, numbered_pair(node));
    return network;
}

}  // namespace xbabel::sim
