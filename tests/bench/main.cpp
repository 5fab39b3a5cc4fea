// Takes the samples of one table for tests/bench/run, which turns them into figures.
#include <iostream>
#include <map>

#include "measure.hpp"

namespace {

constexpr std::string_view usage =
    R"(usage: xbabel_bench ROUNDS random ipv4|ipv6 ROUTES plain|sources|rules|multipath
       xbabel_bench ROUNDS scaling
       xbabel_bench ROUNDS table ipv4|ipv6 <PREFIXES
       xbabel_bench ROUNDS changes <PREFIXES
)";

bool dispatch(const std::vector<std::string>& words) {
    using namespace xbabel;
    if (words.size() < 2) return false;
    const int rounds = std::stoi(words[0]);
    if (rounds < 1) throw std::out_of_range("ROUNDS must be at least 1");
    const auto family = words.size() > 2 && words[2] == "ipv4" ? net::Family::ipv4 : net::Family::ipv6;
    if (words[1] == "random" && words.size() == 5) {
        const std::size_t routes = std::stoul(words[3]);
        if (routes < 1 || routes > 200'000) throw std::out_of_range("ROUTES must be from 1 to 200000");
        const std::map<std::string, bench::Routing> kinds = {{"plain", bench::Routing::plain},
                                                             {"sources", bench::Routing::sources},
                                                             {"rules", bench::Routing::rules},
                                                             {"multipath", bench::Routing::multipath}};
        if (!kinds.contains(words[4])) return false;
        bench::measure_forwarding(bench::random_workload(family, routes, kinds.at(words[4])), rounds, true);
    } else if (words[1] == "scaling" && words.size() == 2) {
        bench::measure_scaling(rounds);
    } else if (words[1] == "table" && words.size() == 3) {
        // These are other people's addresses, so no packet is sent to them.
        bench::measure_forwarding(bench::workload_of(family, bench::read_table(std::cin)), rounds, false);
    } else if (words[1] == "changes" && words.size() == 2) {
        bench::measure_changes(bench::read_table(std::cin), rounds);
    } else {
        return false;
    }
    return true;
}

}  // namespace

int main(int argc, char** argv) {
    try {
        if (dispatch({argv + 1, argv + argc})) return 0;
        std::cerr << usage;
        return 2;
    } catch (const std::exception& error) {
        std::cerr << "xbabel_bench: " << error.what() << '\n';
        return 1;
    }
}
