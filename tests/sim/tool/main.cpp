// Runs a network from a file of links, and prints its convergence times and control traffic.
#include <iostream>

#include "simulator/checks.hpp"
#include "simulator/topology.hpp"

namespace xbabel::sim {
namespace {

double seconds(Time::duration duration) { return std::chrono::duration<double>(duration).count(); }

// Runs the network for a while, or until it has converged.
void measure(Network& network, std::string_view phase, std::optional<Duration> length = std::nullopt) {
    const Time start = network.now();
    const std::uint64_t packets = network.packets;
    const std::uint64_t bytes = network.bytes;
    if (length) network.run(*length);
    if (!network.run_until([&] { return find_wrong_route(network).empty(); }, 5min, 500ms)) {
        throw std::logic_error(find_wrong_route(network));
    }
    std::size_t ports = 0;
    for (const Segment& segment : network.segments) ports += segment.ports.size();
    const double elapsed = seconds(network.now() - start);
    const auto sent = static_cast<double>(network.bytes - bytes);
    std::cout
        << fmt::format(
               "{}: {:.1f} s, last route change at {:.2f} s, {} packets, {:.1f} MB, {:.0f} B/s an interface",
               phase, elapsed, std::max(0.0, seconds(network.last_route_change - start)),
               network.packets - packets, sent / 1e6, sent / elapsed / static_cast<double>(ports))
        << std::endl;
}

int busiest_node(const Network& network) {
    const auto degree = [](const Node& node) { return node.attachments.size(); };
    return static_cast<int>(std::ranges::max_element(network.nodes, {}, degree) - network.nodes.begin());
}

void run(const std::filesystem::path& edges) {
    Network network = read_network(edges);
    std::cout << network.size() << " routers, " << network.segments.size() << " links\n";
    network.start_all();
    measure(network, "start");
    measure(network, "rest", 32s);
    for (const auto& attachment : network.nodes[busiest_node(network)].attachments) {
        network.set_carrier(attachment.segment, false);
    }
    measure(network, "the busiest router loses its links");
}

}  // namespace
}  // namespace xbabel::sim

int main(int argc, char** argv) {
    if (argc != 2) {
        std::cerr << "usage: simulate FILE, where each line of FILE names the two routers of a link\n";
        return 2;
    }
    try {
        xbabel::sim::run(argv[1]);
    } catch (const std::exception& error) {
        std::cerr << error.what() << '\n';
        return 1;
    }
    return 0;
}
