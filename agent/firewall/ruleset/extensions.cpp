// The matches and targets of iptables. Each follows its function in the kernel's net/netfilter/xt_*.c.
#include "translate.hpp"
// These headers need the types that the one above brings.
#include <linux/netfilter/xt_connmark.h>
#include <linux/netfilter/xt_conntrack.h>
#include <linux/netfilter/xt_dscp.h>
#include <linux/netfilter/xt_mark.h>
#include <linux/netfilter/xt_pkttype.h>
#include <linux/netfilter/xt_set.h>
#include <linux/netfilter/xt_state.h>
#include <linux/netfilter/xt_statistic.h>
#include <linux/netfilter/xt_tcpudp.h>

namespace xbabel::firewall {
namespace {

constexpr std::string_view fixed_matches[] = {"udp", "multiport", "iprange", "dscp", "policy"};
constexpr std::string_view route_matches[] = {"addrtype", "rpfilter", "realm"};
// Each is false without its IPv6 extension header, even when it is inverted.
constexpr std::string_view extension_header_matches[] = {"rt", "frag", "hbh", "dst"};

constexpr Phrase varying_matches[] = {
    {"length", "the packet's length"},
    {"ttl", "the TTL"},
    {"hl", "the hop limit"},
    {"ecn", "ECN"},
    {"mac", "the link-layer header"},
    {"physdev", "a bridge's port"},
    {"devgroup", "an interface's group"},
    {"time", "the time"},
    {"tcpmss", "TCP options"},
    {"string", "the payload"},
    {"u32", "the payload"},
    {"icmp", "the payload"},
    {"icmp6", "the payload"},
    {"owner", "a local socket"},
    {"cpu", "the processor"},
};

constexpr Phrase match_effects[] = {
    {"limit", "has a rate limit"},     {"hashlimit", "has a rate limit"},
    {"quota", "has a quota"},          {"recent", "keeps a list of recent addresses"},
    {"nfacct", "has a named counter"}, {"socket", "looks for a local socket"},
};

// Without a match on SYN, TCPMSS adds its option to bare acknowledgements.
constexpr Phrase target_effects[] = {
    {"LOG", "logs packets"},
    {"NFLOG", "logs packets"},
    {"TRACE", "traces packets"},
    {"NFQUEUE", "queues packets for a program"},
    {"TEE", "copies packets"},
    {"SET", "updates an ipset"},
    {"CLASSIFY", "sets the priority"},
    {"DSCP", "edits packets"},
    {"TOS", "edits packets"},
    {"ECN", "edits packets"},
    {"TTL", "edits packets"},
    {"HL", "edits packets"},
    {"CHECKSUM", "edits packets"},
    {"TCPMSS", "edits TCP options"},
    {"TCPOPTSTRIP", "edits TCP options"},
};

constexpr Operand spare_a{kernel_registers};
constexpr Operand spare_b{kernel_registers + 1};

bool is_among(std::string_view name, std::span<const std::string_view> names) {
    return std::ranges::find(names, name) != names.end();
}

template <typename Options>
std::optional<Options> options_of(const Extension& extension, std::uint32_t revision) {
    if (extension.revision != revision || extension.options.size() < sizeof(Options)) return std::nullopt;
    return netlink::value_of<Options>(extension.options);
}

void load_masked(Rule& rule, Operand to, Field field, std::uint32_t mask, std::uint32_t flip = 0) {
    rule.steps.emplace_back(step::Load{to, field});
    rule.steps.emplace_back(step::Mask{to, to, constant_of(mask), constant_of(flip)});
}

void compare_masked(Rule& rule, Field field, std::uint32_t mask, std::uint32_t value, bool inverted) {
    load_masked(rule, spare_a, field, mask);
    rule.steps.emplace_back(step::Compare{spare_a, constant_of(value), constant_of(value), inverted});
}

bool match_tcp(const Extension& match, Rule& rule) {
    const auto tcp = options_of<xt_tcp>(match, 0);
    if (!tcp) return false;
    constexpr Operand flags{spare_a.first, 1};
    constexpr std::uint32_t flags_offset = 13;
    rule.steps.emplace_back(step::Load{flags, Field::transport_header, flags_offset});
    rule.steps.emplace_back(step::Mask{flags, flags, {tcp->flg_mask}});
    rule.steps.emplace_back(
        step::Compare{flags, {tcp->flg_cmp}, {tcp->flg_cmp}, (tcp->invflags & XT_TCP_INV_FLAGS) != 0});
    const bool any_port = tcp->spts[0] == 0 && tcp->spts[1] == 0xffff && tcp->dpts[0] == 0 &&
                          tcp->dpts[1] == 0xffff &&
                          (tcp->invflags & (XT_TCP_INV_SRCPT | XT_TCP_INV_DSTPT)) == 0;
    if (!any_port) rule.steps.emplace_back(step::Match{});
    if (tcp->option != 0) rule.steps.emplace_back(step::Match{"TCP options"});
    return true;
}

template <typename Options>
bool match_conntrack(const std::optional<Options>& options, Rule& rule) {
    if (!options) return false;
    if ((options->match_flags & XT_CONNTRACK_STATE) != 0) {
        compare_masked(rule, Field::connection_state_and_nat, options->state_mask, 0,
                       (options->invert_flags & XT_CONNTRACK_STATE) == 0);
    }
    if ((options->match_flags & ~XT_CONNTRACK_STATE_ALIAS) != XT_CONNTRACK_STATE) {
        const bool expires = (options->match_flags & XT_CONNTRACK_EXPIRES) != 0;
        rule.steps.emplace_back(step::Match{expires ? "the connection's timeout" : nullptr});
    }
    return true;
}

bool match_connection(const Extension& match, Rule& rule) {
    rule.uses_conntrack = true;
    if (match.name == "conntrack") {
        return match_conntrack(options_of<xt_conntrack_mtinfo3>(match, 3), rule) ||
               match_conntrack(options_of<xt_conntrack_mtinfo2>(match, 2), rule) ||
               match_conntrack(options_of<xt_conntrack_mtinfo1>(match, 1), rule);
    }
    if (match.name == "state") {
        const auto state = options_of<xt_state_info>(match, 0);
        if (state) compare_masked(rule, Field::connection_state, state->statemask, 0, true);
        return state.has_value();
    }
    if (match.name == "connmark") {
        const auto mark = options_of<xt_connmark_mtinfo1>(match, 1);
        if (mark) compare_masked(rule, Field::connection_mark, mark->mask, mark->mark, mark->invert != 0);
        return mark.has_value();
    }
    if (match.name == "helper") {
        rule.steps.emplace_back(step::Match{});
    } else if (match.name == "connbytes") {
        rule.steps.emplace_back(reading_of_counters());
    } else if (match.name == "connlimit") {
        rule.steps.emplace_back(step::Effect{"counts connections"});
    } else {
        return false;
    }
    return true;
}

std::optional<Step> single_step_of(const Extension& match) {
    if (is_among(match.name, fixed_matches)) return step::Match{};
    if (is_among(match.name, extension_header_matches)) return step::Mismatch{};
    if (const char* subject = phrase_for(match.name, varying_matches)) return step::Match{subject};
    if (const char* cause = phrase_for(match.name, match_effects)) return step::Effect{cause};
    if (match.name == "set") {
        const auto newest = options_of<xt_set_info_match_v4>(match, 4);
        if (newest && (newest->flags & IPSET_FLAG_SKIP_COUNTER_UPDATE) != 0) return step::Match{"an ipset"};
        // Every revision starts with the set's index.
        return step::Match{"an ipset", netlink::value_of<std::uint16_t>(match.options)};
    }
    if (match.name == "tos") {
        constexpr std::uint8_t ecn_bits = 0x03;
        const auto tos = options_of<xt_tos_match_info>(match, 1);
        if (tos) return step::Match{(tos->tos_mask & ecn_bits) != 0 ? "ECN" : nullptr};
    }
    if (match.name == "statistic" && match.revision == 0) {
        // The structure starts with the mode, and ends with a pointer that the kernel leaves out.
        if (netlink::value_of<std::uint16_t>(match.options) == XT_STATISTIC_MODE_RANDOM) {
            return step::Match{"chance"};
        }
        return step::Effect{"numbers packets"};
    }
    return std::nullopt;
}

bool set_connection_mark(const Extension& target, Rule& rule) {
    rule.uses_conntrack = true;
    auto options = options_of<xt_connmark_tginfo2>(target, 2);
    if (const auto old = options_of<xt_connmark_tginfo1>(target, 1)) {
        options = {.ctmark = old->ctmark, .ctmask = old->ctmask, .nfmask = old->nfmask, .mode = old->mode};
    }
    if (!options || options->mode > XT_CONNMARK_RESTORE) return false;
    const bool restores = options->mode == XT_CONNMARK_RESTORE;
    if (options->mode == XT_CONNMARK_SET) {
        load_masked(rule, spare_a, Field::connection_mark, ~options->ctmask, options->ctmark);
    } else if (restores) {
        load_masked(rule, spare_a, Field::connection_mark, options->ctmask);
        load_masked(rule, spare_b, Field::packet_mark, ~options->nfmask);
    } else {
        load_masked(rule, spare_a, Field::packet_mark, options->nfmask);
        load_masked(rule, spare_b, Field::connection_mark, ~options->ctmask);
    }
    if (options->shift_bits != 0) rule.steps.emplace_back(step::Compute{spare_a, spare_a, spare_a});
    if (options->mode != XT_CONNMARK_SET) rule.steps.emplace_back(step::Xor{spare_b, spare_a});
    rule.steps.emplace_back(step::SetMark{spare_a, !restores});
    return true;
}

}  // namespace

bool translate_match(const Extension& match, Rule& rule) {
    if (match.name == "comment") return true;
    if (match.name == "tcp") return match_tcp(match, rule);
    if (match.name == "mark") {
        const auto mark = options_of<xt_mark_mtinfo1>(match, 1);
        if (mark) compare_masked(rule, Field::packet_mark, mark->mask, mark->mark, mark->invert != 0);
        return mark.has_value();
    }
    if (match.name == "pkttype") {
        const auto type = options_of<xt_pkttype_info>(match, 0);
        // Only packets of type 0, PACKET_HOST, are forwarded.
        if (type && (type->pkttype == 0) == (type->invert != 0)) rule.steps.emplace_back(step::Mismatch{});
        return type.has_value();
    }
    if (is_among(match.name, route_matches)) {
        rule.steps.emplace_back(step::Load{spare_a, Field::route_property});
        rule.steps.emplace_back(step::Match{});
        return true;
    }
    if (auto single = single_step_of(match)) {
        rule.steps.push_back(std::move(*single));
        return true;
    }
    return match_connection(match, rule);
}

bool translate_target(const Extension& target, Rule& rule) {
    if (target.name == "CONNMARK") return set_connection_mark(target, rule);
    if (target.name == "MARK") {
        const auto mark = options_of<xt_mark_tginfo2>(target, 2);
        if (!mark) return false;
        load_masked(rule, spare_a, Field::packet_mark, ~mark->mask, mark->mark);
        rule.steps.emplace_back(step::SetMark{spare_a});
    } else if (target.name == "REJECT") {
        rule.steps.emplace_back(step::Verdict{step::Verdict::Kind::drop});
    } else if (target.name == "CT" || target.name == "NOTRACK") {
        rule.uses_conntrack = true;
        rule.steps.emplace_back(step::Effect{"changes how connections are tracked"});
    } else if (const char* cause = phrase_for(target.name, target_effects)) {
        rule.steps.emplace_back(step::Effect{cause});
    } else {
        return false;
    }
    return true;
}

}  // namespace xbabel::firewall
