#include "conversations.hpp"

#include <spdlog/spdlog.h>
#include <unistd.h>

#include <chrono>
#include <map>
#include <utility>

#include "xbabel/net/text.hpp"

namespace xbabel::control {
namespace {

// A monitor is told how one sweep over the tables differs from the last, so it keeps a copy of them.
// It is refused at the start past this size, and may go on while the tables grow to twice that.
constexpr std::size_t max_monitored = 50'000;
constexpr auto sweep_interval = std::chrono::seconds(1);

// `name` identifies the entry, and `fields` may change.
struct DumpLine {
    std::string name;
    std::string fields;
};

// babeld names neighbours and routes by their address in memory.
std::size_t handle_of(const std::string& identity) { return std::hash<std::string>()(identity); }

DumpLine dump_line(const InterfaceRow& interface) {
    std::string fields = interface.up ? "up true" : "up false";
    if (interface.up && interface.link_local) fields += fmt::format(" ipv6 {}", *interface.link_local);
    if (interface.up && interface.ipv4) fields += fmt::format(" ipv4 {}", *interface.ipv4);
    return {"interface " + interface.name, fields};
}

DumpLine dump_line(const NeighbourRow& neighbour) {
    const auto identity = fmt::format("address {} if {}", neighbour.address, neighbour.interface);
    const auto rtt =
        neighbour.rtt ? fmt::format(" rtt {:.3f} rttcost {}", *neighbour.rtt * 1000, neighbour.rtt_cost) : "";
    return {
        fmt::format("neighbour {:x}", handle_of(identity)),
        fmt::format("{} reach {:04x} ureach {:04x} rxcost {} txcost {}{} cost {}", identity, neighbour.reach,
                    neighbour.unicast_reach, neighbour.rxcost, neighbour.txcost, rtt, neighbour.cost)};
}

DumpLine dump_line(const RouteRow& route) {
    const auto prefixes = fmt::format("prefix {} from {}", route.pair.dst(), route.pair.src());
    if (!route.neighbour) {
        return {fmt::format("xroute {}-{}", route.pair.dst(), route.pair.src()),
                fmt::format("{} metric {}", prefixes, route.metric)};
    }
    const auto via = fmt::format("via {} if {}", *route.neighbour, route.interface);
    return {fmt::format("route {:x}", handle_of(prefixes + via)),
            fmt::format("{} installed {} id {} metric {} refmetric {} {}", prefixes,
                        route.selected ? "yes" : "no", route.router_id, route.metric, route.advertised_metric,
                        via)};
}

class BabeldConversation final : public Conversation {
public:
    explicit BabeldConversation(const Agent& agent) : agent_(agent) {
        std::array<char, 256> host{};
        ::gethostname(host.data(), host.size() - 1);
        reply_ = fmt::format("BABEL 1.0\nversion xbabel-{}\nhost {}\nmy-id {}\nok\n", XBABEL_VERSION,
                             net::printable(host.data()), agent.status().router_id);
    }

    void request(std::string_view line) override {
        const auto word = line.substr(0, line.find_last_not_of(" \t\r") + 1);
        if (word == "monitor" && count_entries() > max_monitored) {
            refuse_monitoring();
        } else if (word == "dump" || word == "monitor") {
            monitoring_ = monitoring_ || word == "monitor";
            dumping_ = true;
            stage_ = Stage::links;
        } else if (word == "quit") {
            stage_ = Stage::closed;
        } else if (word == "unmonitor") {
            stop_monitoring("ok\n");
        } else {
            reply_ = word.empty() ? "ok\n" : "bad\n";
        }
    }

    Next produce(std::string& out) override {
        out += std::exchange(reply_, {});
        switch (stage_) {
            case Stage::closed:
                return Next::close;
            case Stage::idle:
                if (!monitoring_) return Next::request;
                if (std::chrono::steady_clock::now() < next_sweep_) return Next::watch;
                [[fallthrough]];
            case Stage::links:
                sweep_links(out);
                break;
            case Stage::own_routes:
            case Stage::learnt_routes:
                sweep_routes(out);
                break;
            case Stage::leftovers:
                finish_sweep(out);
                break;
        }
        // Tools expect no refusal in mid-stream, and only the end of the connection tells them that it is
        // over.
        if (known_.size() > 2 * max_monitored) {
            refuse_monitoring();
            stage_ = Stage::closed;
        }
        return Next::more;
    }

private:
    enum class Stage : std::uint8_t { idle, links, own_routes, learnt_routes, leftovers, closed };

    struct Known {
        std::string fields;
        std::uint64_t sweep = 0;
    };

    void stop_monitoring(std::string reply) {
        monitoring_ = false;
        known_.clear();
        reply_ = std::move(reply);
    }

    std::size_t count_entries() const {
        std::size_t count = agent_.interfaces().size() + agent_.status().originated_routes;
        for (const NeighbourRow& neighbour : agent_.neighbours()) count += 1 + neighbour.routes;
        return count;
    }

    void refuse_monitoring() {
        stop_monitoring(fmt::format("no more than {} entries to monitor; use dump\n", max_monitored));
        static std::chrono::steady_clock::time_point next_warning;
        const auto now = std::chrono::steady_clock::now();
        if (now < next_warning) return;
        next_warning = now + std::chrono::minutes(1);
        spdlog::warn(
            "babeld_control: `monitor` is refused, since the tables have more than {} entries; `dump` and "
            "`xbabel monitor` have no such limit",
            max_monitored);
    }

    void report(const DumpLine& entry, std::string& out) {
        const auto old = known_.find(entry.name);
        const bool is_new = dumping_ || old == known_.end();
        if (is_new || old->second.fields != entry.fields) {
            out += fmt::format("{} {} {}\n", is_new ? "add" : "change", entry.name, entry.fields);
        }
        if (monitoring_) known_[entry.name] = {entry.fields, sweep_};
    }

    void sweep_links(std::string& out) {
        ++sweep_;
        for (const auto& interface : agent_.interfaces()) {
            if (interface.babel) report(dump_line(interface), out);
        }
        for (const auto& neighbour : agent_.neighbours()) report(dump_line(neighbour), out);
        stage_ = Stage::own_routes;
    }

    void sweep_routes(std::string& out) {
        const bool learnt = stage_ == Stage::learnt_routes;
        const auto page = agent_.routes(cursor_);
        for (const auto& route : page.rows) {
            if (route.neighbour.has_value() == learnt) report(dump_line(route), out);
        }
        cursor_ = page.next;
        if (!cursor_) stage_ = learnt ? Stage::leftovers : Stage::learnt_routes;
    }

    void finish_sweep(std::string& out) {
        // Backwards, so that routes go before their neighbour, and neighbours before their interface.
        std::for_each(known_.rbegin(), known_.rend(), [&](const auto& entry) {
            const auto& [name, known] = entry;
            if (known.sweep != sweep_) out += fmt::format("flush {} {}\n", name, known.fields);
        });
        std::erase_if(known_, [&](const auto& entry) { return entry.second.sweep != sweep_; });
        if (std::exchange(dumping_, false)) out += "ok\n";
        stage_ = Stage::idle;
        next_sweep_ = std::chrono::steady_clock::now() + sweep_interval;
    }

    const Agent& agent_;
    std::string reply_;
    Stage stage_ = Stage::idle;
    Cursor cursor_;
    bool dumping_ = false;
    bool monitoring_ = false;
    std::map<std::string, Known> known_;
    std::uint64_t sweep_ = 0;
    std::chrono::steady_clock::time_point next_sweep_;
};

}  // namespace

std::unique_ptr<Conversation> converse_as_babeld(const Agent& agent) {
    return std::make_unique<BabeldConversation>(agent);
}

}  // namespace xbabel::control
