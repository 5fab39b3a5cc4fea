#include "plan/offload.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {
namespace {

using EntryUse = dataplane::Approval::EntryUse;

static_assert(firewall::max_blockers <= dataplane::Approval::refusals_a_family);

// Such as " from lan0, lan1". Empty for all listed links, and nothing for none of them.
std::optional<std::string> name_links(std::string_view word, const std::set<std::uint32_t>& indexes,
                                      const std::vector<OffloadLink>& links) {
    constexpr std::size_t most_named = 4;
    std::vector<std::string> names;
    bool all = true;
    for (const OffloadLink& link : links) {
        if (!link.listed) continue;
        if (indexes.contains(link.interface.index)) {
            names.push_back(net::printable(link.interface.name));
        } else {
            all = false;
        }
    }
    if (names.empty()) return std::nullopt;
    if (all) return "";
    if (names.size() > most_named) return fmt::format(" {} {} interfaces", word, names.size());
    return fmt::format(" {} {}", word, fmt::join(names, ", "));
}

// Such as "TCP connections from lan0 to wan0".
std::optional<std::string> name_connections(const firewall::Blocker& blocker,
                                            const std::vector<OffloadLink>& links) {
    const auto from = name_links("from", blocker.arriving, links);
    const auto to = name_links("to", blocker.leaving, links);
    if (!from || !to) return std::nullopt;
    const std::string_view protocol = blocker.tcp == blocker.udp ? "" : blocker.tcp ? "TCP " : "UDP ";
    const auto& [mask, value] = blocker.connection_mark;
    return fmt::format("{}connections{}{}{}", protocol, *from, *to,
                       mask == 0 ? "" : fmt::format(" with the mark {:#x}/{:#x}", value, mask));
}

}  // namespace

bool JudgedRules::allows_permits(net::Family family, std::uint32_t ingress, std::uint32_t egress) const {
    const auto exit = std::ranges::lower_bound(links, egress, {},
                                               [](const OffloadLink& link) { return link.interface.index; });
    if (exit != links.end() && exit->entry_reader.reads == EntryUse::all &&
        judgement.of(family).uses_conntrack)
        return false;
    bool tcp = true;
    bool udp = true;
    for (const firewall::Blocker& blocker : judgement.of(family).blockers) {
        if (blocker.connection_mark.mask != 0 || !blocker.arriving.contains(ingress) ||
            !blocker.leaving.contains(egress))
            continue;
        tcp = tcp && !blocker.tcp;
        udp = udp && !blocker.udp;
    }
    return tcp || udp || required_mark != 0;
}

std::map<std::uint32_t, dataplane::Offload> JudgedRules::offloads(net::Family family) const {
    using enum dataplane::Offload;
    std::map<std::uint32_t, dataplane::Offload> found;
    // Links from which the same rules are reached have the same answer, which spares a large hub a square.
    std::map<std::uint32_t, dataplane::Offload> by_blockers;
    for (const auto& [index, bits] : approval().interfaces) {
        const auto is_open = [&, ingress = index](const OffloadLink& egress) {
            return egress.listed && allows_permits(family, ingress, egress.interface.index);
        };
        const auto [answer, is_new] = by_blockers.try_emplace(bits.arriving, exempt);
        if (is_new && !exempts(family))
            answer->second = std::ranges::any_of(links, is_open) ? by_permit : none;
        found[index] = answer->second;
    }
    return found;
}

bool JudgedRules::exempts(net::Family family) const {
    const auto reads_entries = [](const OffloadLink& link) {
        return link.entry_reader.reads == EntryUse::all;
    };
    return required_mark == 0 && !judgement.of(family).affects_plain_packets &&
           !(judgement.of(family).uses_conntrack && std::ranges::any_of(links, reads_entries));
}

dataplane::Approval JudgedRules::approval() const {
    dataplane::Approval approval{
        .ipv4_needs_entry = judgement.ipv4.uses_conntrack,
        .ipv6_needs_entry = judgement.ipv6.uses_conntrack,
        .ipv4_watches_marks = judgement.ipv4.uses_connection_mark || required_mark != 0,
        .ipv6_watches_marks = judgement.ipv6.uses_connection_mark || required_mark != 0,
        .required_mark = required_mark};
    for (const OffloadLink& link : links) {
        if (link.listed) approval.interfaces[link.interface.index].reads = link.entry_reader.reads;
    }
    for (const net::Family family : net::families) {
        std::size_t number = family == net::Family::ipv4 ? 0 : dataplane::Approval::refusals_a_family;
        for (const firewall::Blocker& blocker : judgement.of(family).blockers) {
            approval.refusals.at(number) = {blocker.connection_mark.mask, blocker.connection_mark.value,
                                            blocker.tcp, blocker.udp};
            for (auto& [index, interface] : approval.interfaces) {
                if (blocker.arriving.contains(index)) interface.arriving |= 1U << number;
                if (blocker.leaving.contains(index)) interface.leaving |= 1U << number;
            }
            ++number;
        }
    }
    return approval;
}

std::vector<Obstacle> JudgedRules::obstacles() const {
    std::vector<Obstacle> found;
    for (const auto& [interface, listed, reader] : links) {
        const bool is_met = reader.reads == EntryUse::all
                                ? !exempts(net::Family::ipv4) || !exempts(net::Family::ipv6)
                                : judgement.ipv4.uses_conntrack || judgement.ipv6.uses_conntrack;
        if (!listed || reader.reads == EntryUse::none || !is_met) continue;
        found.push_back({Obstacle::Reason::conntrack, std::nullopt,
                         fmt::format("{} needs each packet's conntrack entry, so the kernel keeps the "
                                     "{}connections that leave here",
                                     reader.name, reader.reads == EntryUse::all ? "" : "translated "),
                         reader.remedy, interface.name, true});
    }
    if (required_mark != 0) return found;
    for (const net::Family family : net::families) {
        const net::Family other = family == net::Family::ipv4 ? net::Family::ipv6 : net::Family::ipv4;
        for (const firewall::Blocker& blocker : judgement.of(family).blockers) {
            const bool in_both = std::ranges::count(judgement.of(other).blockers, blocker) != 0;
            const auto connections = name_connections(blocker, links);
            if (!connections || (in_both && family == net::Family::ipv6)) continue;
            const std::string_view version = in_both ? "" : family == net::Family::ipv4 ? "IPv4 " : "IPv6 ";
            found.push_back({Obstacle::Reason::firewall, in_both ? std::nullopt : std::optional(family),
                             fmt::format("{} {}, so the kernel keeps {}{}", blocker.rule, blocker.cause,
                                         version, *connections),
                             "accept established connections ahead of that rule, or choose the connections "
                             "that may skip it with \"flow_offload\": \"marked\""});
        }
    }
    return found;
}

}  // namespace xbabel::fastpath
