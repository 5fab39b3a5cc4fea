#include "rounds.hpp"

#include <cmath>
#include <map>
#include <numeric>
#include <random>

#include "measure.hpp"

namespace xbabel::bench {
namespace {

// Half the width of the median's 95% confidence interval, by the order of the sorted values alone.
double margin_of(const std::vector<double>& sorted) {
    const auto count = static_cast<double>(sorted.size());
    const auto outside = static_cast<std::size_t>(std::max(0.0, count / 2 - 0.98 * std::sqrt(count)));
    return (sorted[sorted.size() - 1 - outside] - sorted[outside]) / 2;
}

}  // namespace

void run_rounds(std::string_view measure, std::span<const std::string_view> names, std::string_view rival,
                int least, const std::function<double(std::size_t)>& time_of) {
    std::vector<std::size_t> order(names.size());
    std::iota(order.begin(), order.end(), 0);
    for (const std::size_t each : order) time_of(each);  // warms the caches

    std::mt19937 random(5);
    std::vector<double> gains;
    const auto median = [&] { return gains[gains.size() / 2]; };
    for (int round = 0; round < least || (round < 10 * least && margin_of(gains) > 0.03 * median());
         ++round) {
        std::shuffle(order.begin(), order.end(), random);
        std::map<std::string_view, double> times;
        for (const std::size_t each : order) report(measure, names[each], times[names[each]] = time_of(each));
        gains.push_back((times[rival] - times["drop"]) / (times["xbabel"] - times["drop"]));
        std::ranges::sort(gains);
    }
    report(measure, "gain", median());
    report(measure, "margin", margin_of(gains));
}

}  // namespace xbabel::bench
