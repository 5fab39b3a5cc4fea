// Decides what each uplink carries. A survey of the machine's routes, the answers to probes and the time go
// in. Probes to send, and a plan of routes to install and to announce, come out. It does no I/O.
#pragma once

#include "xbabel/kernel/links.hpp"
#include "xbabel/metrics/report.hpp"
#include "xbabel/uplink/line.hpp"

namespace xbabel::uplink {

struct Probe {
    std::size_t line = 0;
    net::Address from;
    net::Address target;
    std::uint16_t sequence = 0;
};

// What a successor needs to make the same plan.
struct Memory {
    struct Verdict {
        State state = State::up;
        unsigned flaps = 0;

        friend bool operator==(const Verdict&, const Verdict&) = default;
    };

    std::map<std::pair<std::string, net::Family>, Verdict> verdicts;  // by printable interface name
    std::set<net::Family> works_elsewhere;

    friend bool operator==(const Memory&, const Memory&) = default;
};

class Uplinks {
public:
    // An uplink whose interface was configured before keeps its health.
    void configure(const std::vector<Settings>& settings);
    void restore(const Memory& memory, Time now);
    Memory memory() const;

    Plan decide(const kernel::LinkMap& links, const Survey& survey, Time now);
    // Whether decide() may now come to another result for the same survey.
    bool is_stale() const { return is_stale_; }
    // How often decide() has been called. Between calls, only the probes' figures change.
    std::uint64_t decisions() const { return decisions_; }

    // Ends the rounds that are due, and returns the probes of the next.
    std::vector<Probe> advance(Time now);
    Time next_deadline() const;
    void note_answer(std::size_t index, const net::Address& target, std::uint16_t sequence, Time now);
    // An empty text clears each. A line without a socket is not probed; a probe that is not sent is lost.
    void set_socket_error(std::size_t line, const std::string& error);
    void set_send_error(std::size_t line, const std::string& error);

    // Two for each uplink, IPv6 first.
    const std::vector<Line>& lines() const { return lines_; }
    const Settings& settings_of(const Line& line) const { return settings_[line.uplink]; }
    // False for a family that an uplink shows no sign of having.
    bool is_shown(const Line& line) const { return line.is_expected || !sibling_of(line).is_expected; }
    // What an operator should know of a line's state, in printable words. It is empty if all is well.
    std::string explain(const Line& line) const;
    // When a line that is recovering will be up.
    std::optional<Time> returns(const Line& line) const;
    const std::vector<Unassigned>& unassigned() const { return unassigned_; }
    void report_to(metrics::Report& report) const;

private:
    const Line& sibling_of(const Line& line) const {
        return lines_[2 * line.uplink + (line.family == net::Family::ipv6 ? 1 : 0)];
    }
    const Health& health_of(const Line& line) const;
    void begin_round(Line& line, Time now, std::vector<Probe>& probes);

    std::vector<Settings> settings_;
    std::vector<Line> lines_;
    std::vector<Unassigned> unassigned_;
    std::set<net::Family> works_elsewhere_;
    bool is_stale_ = false;
    std::uint64_t decisions_ = 0;
};

}  // namespace xbabel::uplink
