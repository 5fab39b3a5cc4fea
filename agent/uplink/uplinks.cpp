#include "xbabel/uplink/uplinks.hpp"

#include "delegation.hpp"
#include "observation.hpp"
#include "planner.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::uplink {
namespace {

constexpr std::array line_families{net::Family::ipv6, net::Family::ipv4};

void set_targets(Line& line, const std::vector<net::Address>& targets) {
    auto old = std::exchange(line.targets, {});
    for (const net::Address& target : targets) {
        if (target.family() == line.family) line.targets[target] = old[target];
    }
    if (!line.targets.empty() || old.empty()) return;
    line.health = {};
    line.round_answered.reset();
    line.probes_from.reset();
    line.socket_error.clear();
    line.send_error.clear();
}

// The address stays while it gets answers. After a round without any the next one is tried, since nothing
// tells an address that the ISP has stopped routing from one that is current.
std::optional<net::Address> address_for_round(const Line& line) {
    if (line.targets.empty() || line.probe_addresses == 0 || !line.socket_error.empty()) return std::nullopt;
    const auto fit = std::span(line.addresses).first(line.probe_addresses);
    auto address =
        std::ranges::find_if(fit, [&](const net::Address& each) { return each == line.probes_from; });
    if (address != fit.end() && line.round_answered == false) ++address;
    return address == fit.end() ? fit.front() : *address;
}

}  // namespace

void Uplinks::configure(const std::vector<Settings>& settings) {
    if (settings == settings_) return;
    settings_ = settings;
    const std::vector<Line> old = std::exchange(lines_, {});
    for (std::size_t uplink = 0; uplink < settings.size(); ++uplink) {
        for (const net::Family family : line_families) {
            const std::string& interface = settings[uplink].interface;
            const auto kept = std::ranges::find_if(
                old, [&](const Line& line) { return line.interface == interface && line.family == family; });
            Line& line = lines_.emplace_back(kept != old.end() ? *kept : Line{0, interface, family});
            line.uplink = uplink;
            line.next_round = {};
            line.is_expected = line.route.has_value();
            // A reload cuts a round short, and that is no loss.
            if (line.round_answered == false) line.round_answered.reset();
            set_targets(line, settings[uplink].targets);
        }
    }
    is_stale_ = true;
}

void Uplinks::restore(const Memory& memory, Time now) {
    for (Line& line : lines_) {
        const auto saved = memory.verdicts.find({net::printable(line.interface), line.family});
        if (saved != memory.verdicts.end()) line.health = {saved->second.state, saved->second.flaps, now};
    }
    works_elsewhere_ = memory.works_elsewhere;
    is_stale_ = true;
}

Memory Uplinks::memory() const {
    Memory memory;
    for (const Line& line : lines_) {
        const Memory::Verdict verdict{line.health.state(), line.health.flaps()};
        if (verdict == Memory::Verdict{}) continue;
        memory.verdicts[{net::printable(line.interface), line.family}] = verdict;
        if (verdict.state != State::up) memory.works_elsewhere = works_elsewhere_;
    }
    return memory;
}

// A family without targets shares the fate of the other, for as long as that one is probed.
const Health& Uplinks::health_of(const Line& line) const {
    const Line& sibling = sibling_of(line);
    const bool follows = line.targets.empty() && sibling.route && !sibling.targets.empty();
    return follows && sibling.health.state() > line.health.state() ? sibling.health : line.health;
}

Plan Uplinks::decide(const kernel::LinkMap& links, const Survey& survey, Time now) {
    is_stale_ = false;
    ++decisions_;
    Delegations delegations = assign_delegations(settings_, links, survey);
    unassigned_ = std::move(delegations.unassigned);
    for (Line& line : lines_) {
        observe(line, settings_of(line), delegations.of_uplink[line.uplink], links, survey, now);
        if (line.route) continue;
        line.round_answered.reset();
        line.probes_from.reset();
        line.send_error.clear();
        for (auto& [target, log] : line.targets) log = {};
    }
    for (Line& line : lines_) line.state = line.route ? health_of(line).state() : State::down;

    for (const auto& [family, works] : survey.works_elsewhere) {
        works_elsewhere_.erase(family);
        if (works) works_elsewhere_.insert(family);
    }
    Plan plan;
    for (const net::Family family : line_families) {
        std::vector<Line*> lines;
        for (Line& line : lines_) {
            if (line.family == family) lines.push_back(&line);
        }
        plan_family(lines, settings_, survey, works_elsewhere_.contains(family), plan);
    }
    return plan;
}

std::vector<Probe> Uplinks::advance(Time now) {
    std::vector<Probe> probes;
    for (Line& line : lines_) {
        if (!line.route || now < line.next_round) continue;
        // What cannot be probed is taken to work. A round that was never begun says nothing.
        const bool can_be_probed = address_for_round(line).has_value();
        if (line.round_answered || !can_be_probed) {
            const auto before = std::pair(line.health.state(), line.health.flaps());
            line.health.end_round(!can_be_probed || line.round_answered == true, settings_of(line), now);
            is_stale_ = is_stale_ || std::pair(line.health.state(), line.health.flaps()) != before;
        }
        begin_round(line, now, probes);
    }
    return probes;
}

// Rounds begin at multiples of the interval. Uplinks whose common target dies then fail in the same instant,
// and traffic does not move to the one that is last to notice. A round lasts at least half an interval.
void Uplinks::begin_round(Line& line, Time now, std::vector<Probe>& probes) {
    const Duration interval = settings_of(line).probe_interval;
    line.next_round = Time(((now + interval / 2).time_since_epoch() / interval + 1) * interval);
    line.probes_from = address_for_round(line);
    line.round_answered.reset();
    if (!line.probes_from) return;
    line.round_answered = false;
    const auto sequence = static_cast<std::uint16_t>(++line.rounds);
    for (auto& [target, log] : line.targets) {
        log.note_sent(sequence, now);
        probes.push_back(
            {static_cast<std::size_t>(&line - lines_.data()), *line.probes_from, target, sequence});
    }
}

Time Uplinks::next_deadline() const {
    Time deadline = Time::max();
    for (const Line& line : lines_) {
        if (line.route) deadline = std::min(deadline, line.next_round);
    }
    return deadline;
}

void Uplinks::note_answer(std::size_t index, const net::Address& target, std::uint16_t sequence, Time now) {
    Line& line = lines_.at(index);
    const auto log = line.targets.find(target);
    if (log != line.targets.end() && log->second.note_answer(sequence, settings_of(line).probe_failures, now))
        line.round_answered = true;
}

void Uplinks::set_socket_error(std::size_t line, const std::string& error) {
    is_stale_ = std::exchange(lines_.at(line).socket_error, error) != error || is_stale_;
}

void Uplinks::set_send_error(std::size_t line, const std::string& error) {
    is_stale_ = std::exchange(lines_.at(line).send_error, error) != error || is_stale_;
}

std::optional<Time> Uplinks::returns(const Line& line) const {
    if (line.state != State::recovering) return std::nullopt;
    return health_of(line).returns(settings_of(line));
}

std::string Uplinks::explain(const Line& line) const {
    if (line.ifindex == 0) return "there is no such interface";
    if (!line.has_carrier) return "it has no carrier";
    if (!line.route) return "it has no default route";

    std::vector<std::string> parts;
    if (line.state == State::recovering) parts.emplace_back("it must keep working for a while");
    if (line.state == State::failed) {
        const bool is_own = &health_of(line) == &line.health;
        parts.push_back(!is_own ? fmt::format("its {} has failed", net::name_of(sibling_of(line).family))
                        : line.targets.empty() ? "its link keeps dropping"
                                               : "no target answers");
    }
    if (line.state != State::up && line.in_service) parts.emplace_back("it stays, as no uplink works");
    if (line.is_refused) parts.emplace_back("the kernel refused one of its routes");
    if (!line.socket_error.empty()) {
        parts.push_back("it is not probed: " + line.socket_error);
    } else if (!line.targets.empty() && line.probe_addresses == 0) {
        parts.emplace_back("it is not probed: this machine has no address on it or in its sources");
    } else if (!line.send_error.empty()) {
        parts.push_back("probes cannot be sent: " + line.send_error);
    }
    return fmt::to_string(fmt::join(parts, "; "));
}

void Uplinks::report_to(metrics::Report& report) const {
    auto& up = report.gauge({"uplink_up", "Whether an uplink has a default route and passes its probes."});
    auto& plain = report.gauge({"uplink_default", "Whether an uplink is the plain default."});
    auto& failures = report.counter({"uplink_failures", "Times that an uplink failed or lost its link."});
    auto& loss = report.gauge({"uplink_probe_loss_ratio", "The share of the last 20 probes that was lost."});
    auto& round_trip =
        report.gauge({"uplink_probe_rtt_seconds", "The mean round-trip time of the last 20 probes."});
    for (const Line& line : lines_) {
        if (!is_shown(line)) continue;
        const metrics::Labels labels{{"interface", net::printable(line.interface)},
                                     {"family", std::string(net::name_of(line.family))}};
        up.set(labels, line.state == State::up);
        plain.set(labels, line.is_default);
        failures.set(labels, line.health.failures());
        for (const auto& [target, log] : line.targets) {
            metrics::Labels of_target = labels;
            of_target.emplace_back("target", target.to_string());
            if (const auto share = log.loss()) loss.set(of_target, *share);
            if (const auto time = log.round_trip())
                round_trip.set(of_target, std::chrono::duration<double>(*time).count());
        }
    }
    report.gauge({"uplink_unassigned_prefixes", "Delegated prefixes whose uplink is not known."})
        .set(unassigned_.size());
}

}  // namespace xbabel::uplink
