// How a module declares its counters and gauges. Whenever somebody asks, each module writes its current
// values to a fresh Report, and both /metrics and `xbabel show status --json` are made from that:
//
//     report.counter({"repairs", "Routes put right after an outside change."}).set({{"kind", "route"}},
//     count);
//
// Prometheus gets xbabel_repairs_total{kind="route"}, and JSON gets counters.repairs.route.
#pragma once

#include <cstdint>
#include <list>
#include <string>
#include <string_view>
#include <type_traits>
#include <variant>
#include <vector>

namespace xbabel::metrics {

// The texts must outlive the report, as literals do.
struct Declaration {
    std::string_view name;  // without "xbabel_" and "_total"
    std::string_view help;
    std::string_view json_name = name;
};

// Several modules add a label of their own to these.
inline constexpr Declaration repairs{"repairs", "Routes, rules and hooks put right after an outside change."};
inline constexpr Declaration socket_drops{"socket_drops", "Messages lost to a full receive buffer."};

// Names and values. Every sample of a series has the same names, in the order in which JSON nests them. A
// value that is outside text goes through net::printable() first.
using Labels = std::vector<std::pair<std::string, std::string>>;

struct Sample {
    Labels labels;
    std::variant<std::uint64_t, double> value;
};

struct Series {
    enum class Kind : std::uint8_t { counter, gauge };

    Kind kind = Kind::counter;
    Declaration declaration;
    std::vector<Sample> samples;

    // Once for each set of labels.
    template <typename Number>
    Series& set(Labels labels, Number value) {
        using Stored = std::conditional_t<std::is_unsigned_v<Number>, std::uint64_t, double>;
        samples.push_back({std::move(labels), static_cast<Stored>(value)});
        return *this;
    }

    template <typename Number>
    void set(Number value) {
        set({}, value);
    }
};

class Report {
public:
    // Each returns the series of that name, which is made on first use and stays where it is.
    Series& counter(const Declaration& declaration) {
        return find_or_add(Series::Kind::counter, declaration);
    }
    Series& gauge(const Declaration& declaration) { return find_or_add(Series::Kind::gauge, declaration); }

    const std::list<Series>& all() const { return series_; }

private:
    Series& find_or_add(Series::Kind kind, const Declaration& declaration);

    std::list<Series> series_;
};

}  // namespace xbabel::metrics
