#include "tally.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace xbabel::firewall {
namespace {

// Beyond these, an entry is merged into the last one.
constexpr std::size_t max_findings = 4 * max_blockers;
constexpr std::size_t max_mark_changes = 256;

std::string describe(const RulePlace& place) {
    if (place.chain == nullptr) return "the nftables ruleset";
    const std::string chain = fmt::format("the nftables chain \"{}\"", place.chain->name);
    return place.rule == 0 ? chain : fmt::format("rule {} of {}", place.rule, chain);
}

}  // namespace

Tally::Tally(std::span<const NamedInterface> interfaces) : interfaces_(interfaces) {
    for (std::size_t position = 0; position < std::min(interfaces.size(), max_interfaces); ++position) {
        everything_.arriving.set(position);
    }
    everything_.leaving = everything_.arriving;
}

void Tally::record(std::vector<Finding>& findings, Finding finding, std::size_t limit) {
    for (Finding& earlier : findings) {
        const bool has_protocols = (earlier.tcp || !finding.tcp) && (earlier.udp || !finding.udp);
        if (has_protocols && earlier.selection.includes(finding.selection)) return;
    }
    const auto merge_protocols = [&](Finding& into) {
        into.tcp |= finding.tcp;
        into.udp |= finding.udp;
    };
    for (Finding& earlier : findings) {
        if (earlier.place != finding.place || earlier.cause != finding.cause) continue;
        if (earlier.selection == finding.selection) return merge_protocols(earlier);
        const bool same_protocols = earlier.tcp == finding.tcp && earlier.udp == finding.udp;
        if (same_protocols && earlier.selection.absorb(finding.selection)) return;
    }
    if (findings.size() < limit) return findings.push_back(std::move(finding));
    findings.back().selection.widen(finding.selection);
    merge_protocols(findings.back());
}

void Tally::hold_back(const Selection& selection, bool tcp, const RulePlace& place, std::string_view cause) {
    affects_packets = true;
    Finding finding{selection, tcp, !tcp, place, std::string(cause)};
    finding.selection.packet_mark = {};  // a Blocker cannot tell packets apart by it
    record(findings_, std::move(finding), max_findings);
}

void Tally::hold_back_connections(const MarkMatch& mark, bool tcp, const RulePlace& place,
                                  std::string_view cause) {
    Selection selection = everything_;
    selection.connection_mark = mark;
    hold_back(selection, tcp, place, cause);
}

void Tally::hold_back_all(const RulePlace& place, std::string_view cause) {
    affects_packets = true;
    record(findings_, {everything_, true, true, place, std::string(cause)}, max_findings);
}

void Tally::note_mark_change(const Packets& packets, const Word& mark, std::uint32_t changed,
                             const RulePlace& place) {
    const MarkChange change{packets.selection.connection_mark,
                            {mark.known, mark.value & mark.known},
                            changed,
                            packets.read_bits,
                            packets.held_back,
                            place};
    if (changes_.size() < max_mark_changes) return changes_.push_back(change);
    // Similar changes are merged, so that one of each kind keeps its meaning.
    const auto similar = std::ranges::find_if(changes_, [&](const MarkChange& other) {
        return other.read_bits == change.read_bits && other.held_back == change.held_back;
    });
    MarkChange& into = similar == changes_.end() ? changes_.back() : *similar;
    into.before = similar == changes_.end() ? MarkMatch{} : either(into.before, change.before);
    into.after = either(into.after, change.after);
    into.changed |= change.changed;
    into.read_bits |= change.read_bits;
    into.held_back |= change.held_back;
}

// A change is steady if every packet of its direction makes the same one: the mark then stays as the first
// packet left it. It is not if it depends on bits that rules change, or on a rule that holds its packets
// back. Both directions share the mark, so both are held back.
void Tally::judge_mark_changes(bool tcp) {
    std::uint32_t changed = 0;
    for (const MarkChange& change : changes_) changed |= change.changed;
    const auto is_steady = [&](const MarkChange& change) {
        return !change.held_back && (change.read_bits & changed) == 0;
    };
    for (const MarkChange& change : changes_) {
        if (is_steady(change) || (change.changed & read_bits_) == 0) continue;
        // A steady change in the other direction may keep bringing the mark back to where this one applies.
        const bool recurs = std::ranges::any_of(changes_, [&](const MarkChange& other) {
            return is_steady(other) && (other.changed & change.before.mask) != 0 &&
                   overlap(other.after, change.before);
        });
        hold_back_connections(recurs ? MarkMatch{} : change.before, tcp, change.place,
                              "changes a connection mark that rules also read");
    }
    changes_.clear();
    read_bits_ = 0;
}

std::vector<Blocker> Tally::blockers() const {
    if (interfaces_.empty()) return {};
    // The first round joins the findings for TCP and UDP, and the second applies the limit.
    std::vector<Finding> joined;
    for (const Finding& finding : findings_) record(joined, finding, max_findings);
    std::vector<Finding> condensed;
    for (const Finding& finding : joined) record(condensed, finding, max_blockers);

    const auto indexes = [&](const InterfaceSet& set) {
        std::set<std::uint32_t> result;
        for (std::size_t position = 0; position < interfaces_.size(); ++position) {
            if (position >= max_interfaces || set[position]) result.insert(interfaces_[position].index);
        }
        return result;
    };
    std::vector<Blocker> blockers;
    blockers.reserve(condensed.size());
    for (const Finding& each : condensed) {
        blockers.push_back({indexes(each.selection.arriving), indexes(each.selection.leaving), each.tcp,
                            each.udp, each.selection.connection_mark, describe(each.place), each.cause});
    }
    return blockers;
}

}  // namespace xbabel::firewall
