// A router leaves a mesh of radios in which each hears many: what that costs, and that nothing is lost.
#include <set>

#include "scenes.hpp"

namespace xbabel::sim {
namespace {

constexpr int radios = 16;
constexpr int leaver = 5;

void set_range(Network& network, double loss) {
    for (int from = 0; from < radios; ++from) {
        for (int to = 0; to < radios; ++to) {
            const bool is_near = std::abs(from / 4 - to / 4) < 2 && std::abs(from % 4 - to % 4) < 2;
            network.segments[0].loss_between[{from, to}] = is_near ? loss : 1;
        }
    }
}

// Four rows of four on one channel, at rest. The leaver is the only short path between its diagonal
// neighbours.
Network radio_grid(double loss, std::uint64_t seed = 1) {
    Network network(radios, seed);
    Path all(radios);
    std::iota(all.begin(), all.end(), 0);
    network.connect(all, wireless);
    set_range(network, loss);
    for (const int node : all) {
        network.originate(node, numbered_pair(node));
        network.start(node);
        network.run(150ms);
    }
    network.run(1min);
    return network;
}

void begin_leaving(Network& network) {
    network.act(leaver, [](babel::Router& router, Time now) { router.drain(now); });
}

// How often the traffic between the leaver's diagonal neighbours is interrupted, from now until it has gone.
int gaps_until_gone(Network& network) {
    std::vector<const Flow*> flows;
    for (const auto& [from, to] : {std::pair(0, 10), {10, 0}, {2, 8}, {8, 2}})
        flows.push_back(&network.watch(from, numbered_pair(to).dst().address(), any_host));
    finish(network, leaver);
    network.clear_table(leaver);
    network.run(2s);
    int gaps = 0;
    for (const Flow* flow : flows) gaps += flow->interruptions;
    return gaps;
}

TEST_CASE("a radio that leaves a dense mesh adds less traffic than 26 s at rest, and leaves no gap") {
    double at_rest = 0;
    double leaving = 0;
    for (std::uint64_t seed = 1; seed <= 6; ++seed) {
        CAPTURE(seed);
        Network network = radio_grid(0.1, seed);
        const auto bytes_in_30s = [&](const std::function<void()>& happens) {
            const auto sent = [&] { return static_cast<double>(network.bytes + 48 * network.packets); };
            const double before = sent();
            const Time end = network.now() + 30s;
            happens();
            network.run(std::chrono::duration_cast<Duration>(end - network.now()));
            return sent() - before;
        };
        at_rest += bytes_in_30s([] {});
        leaving += bytes_in_30s([&] {
            begin_leaving(network);
            CHECK(gaps_until_gone(network) == 0);
        });
    }
    CHECK(30 * (leaving / at_rest - 1) < 26);
}

TEST_CASE(
    "a drain in a dense mesh asks all neighbours for the seqnos that one of them needs, and no others") {
    Network network = radio_grid(0);
    std::set<net::PrefixPair> asked_of_all;
    network.router(leaver).set_trace_sink([&](const babel::TraceEvent& event) {
        const auto* sent = std::get_if<babel::trace::Sent>(&event.detail);
        if (sent == nullptr || !sent->to.is_multicast()) return;
        if (const auto* request = std::get_if<babel::wire::SeqnoRequest>(&sent->tlv))
            asked_of_all.insert(request->pair);
    });
    begin_leaving(network);
    network.run(3s);
    CHECK(network.router(leaver).is_finished());
    for (const int node : {0, 2, 8, 10}) CHECK(asked_of_all.contains(numbered_pair(node)));
    for (const int node : {1, 4, 6, 9}) CHECK_FALSE(asked_of_all.contains(numbered_pair(node)));
}

TEST_CASE("a drain in a dense mesh leaves no gap when the first requests to the router are lost") {
    // It ends early unless its links are known to lose packets.
    for (const auto& [loss, deaf_for] : {std::pair(0.0, 500ms), {0.1, 2500ms}}) {
        Network network = radio_grid(loss);
        for (int from = 0; from < radios; ++from) network.segments[0].loss_between[{from, leaver}] = 1;
        begin_leaving(network);
        network.run(deaf_for);
        set_range(network, 0);
        CHECK(gaps_until_gone(network) == 0);
    }
}

}  // namespace
}  // namespace xbabel::sim
