#include <fstream>
#include <random>

#include "measure.hpp"
#include "router.hpp"
#include "support/lookup.hpp"

namespace xbabel::bench {
namespace {

// A map's own figure leaves out a trie's inner nodes and the allocator's rounding, so this asks the machine.
double kernel_mebibytes() {
    std::ifstream meminfo("/proc/meminfo");
    double kibibytes = 0;
    for (std::string line; std::getline(meminfo, line);) {
        if (line.starts_with("SUnreclaim:") || line.starts_with("VmallocUsed:") ||
            line.starts_with("Percpu:")) {
            kibibytes += std::stod(line.substr(line.find(':') + 1));
        }
    }
    return kibibytes / 1024;
}

class Changer {
public:
    explicit Changer(std::vector<net::PrefixPair> routes)
        : routes_(std::move(routes)), turns_(routes_.size()) {
        std::iota(turns_.begin(), turns_.end(), 0);
    }

    void load() { forwarder_.set_all(routes_); }

    // Nanoseconds to move a random route to another gateway.
    double change() {
        constexpr std::size_t count = 20'000;
        std::vector<fib::Route> changes;
        for (std::size_t i = 0; i < count; ++i) {
            const std::size_t chosen = random_() % routes_.size();
            changes.push_back(route_for(routes_[chosen], ++turns_[chosen]));
        }
        const double time = nanoseconds_of(CLOCK_THREAD_CPUTIME_ID, [&] {
            for (const auto& route : changes) {
                forwarder_.set(route);
                while (forwarder_.plane.maintain()) {
                }
            }
        });
        for (const auto& route : std::span(changes).last(100)) {
            const net::Address& address = route.pair.dst().address();
            const auto explanation = forwarder_.plane.explain(address, address);
            if (!explanation.consistent ||
                explanation.action != test::look_up(forwarder_.fib, address, address)) {
                throw std::runtime_error(fmt::format("the change to {} is not in the maps", route.pair));
            }
        }
        return time / count;
    }

private:
    Forwarder forwarder_;
    std::vector<net::PrefixPair> routes_;
    std::vector<std::size_t> turns_;
    std::mt19937 random_{3};
};

}  // namespace

void measure_changes(const std::vector<net::Prefix>& table, int rounds) {
    enter_router_network();
    std::vector<net::PrefixPair> routes(table.begin(), table.end());
    Changer sorted(routes);
    report("load", "sorted", nanoseconds_of(CLOCK_MONOTONIC, [&] { sorted.load(); }) / 1e9);
    std::shuffle(routes.begin(), routes.end(), std::mt19937(4));
    Changer small({routes.begin(), routes.begin() + std::min<std::ptrdiff_t>(std::ssize(routes), 1000)});
    small.load();

    const double before = kernel_mebibytes();
    Changer large(routes);
    report("load", "shuffled", nanoseconds_of(CLOCK_MONOTONIC, [&] { large.load(); }) / 1e9);
    for (int round = 0; round < rounds; ++round) {
        report("change", "small", small.change());
        report("change", "large", large.change());
    }
    report("load", "mebibytes", kernel_mebibytes() - before);
}

}  // namespace xbabel::bench
