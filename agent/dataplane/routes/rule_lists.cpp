#include "routes/rule_lists.hpp"

namespace xbabel::dataplane {
namespace {

// This list never changes. Its one rule leaves everything to the stack.
constexpr std::uint32_t closed_list = 0;

static_assert(most_rules < XB_RULES && longest_suppressed == XB_SHORT_PREFIX);

void encode_prefix(const net::Prefix& prefix, std::span<__u64, 2> value, std::span<__u64, 2> mask) {
    const Bits bits = Bits::of(prefix);
    const absl::uint128 ones =
        bits.length == 0 ? 0 : absl::Uint128Max() << static_cast<int>(128 - bits.length);
    value[0] = absl::Uint128High64(bits.value);
    value[1] = absl::Uint128Low64(bits.value);
    mask[0] = absl::Uint128High64(ones);
    mask[1] = absl::Uint128Low64(ones);
}

std::size_t next_without_mark(std::span<const Rule> rules, std::size_t position) {
    const auto needs_mark = [](const Rule& rule) {
        return !rule.inverted && (rule.mark & rule.mark_mask) != 0;
    };
    ++position;
    while (position < rules.size() && needs_mark(rules[position])) ++position;
    return position;
}

std::uint32_t flags_of(const Policy& policy) {
    const auto is_main = [](const Rule& rule) {
        return rule.matches_all() && rule.action == Rule::Action::look_up && rule.table == main_table &&
               !rule.suppress_length && !rule.plain_routes_only;
    };
    std::uint32_t flags = 0;
    // No forwarded packet comes from the loopback link.
    const auto first =
        std::ranges::find_if(policy.rules, [](const Rule& rule) { return rule.iif != 1 || rule.inverted; });
    if (first == policy.rules.end() || !is_main(*first)) flags |= XB_BY_RULES;
    if (policy.checks_all_sources) flags |= XB_BY_RULES | XB_CHECKS_ALL_SOURCES;
    if (policy.uses_marks) flags |= XB_RULES_USE_MARKS;
    if (policy.helper_needs_table) flags |= XB_HELPER_NEEDS_TABLE;
    if (policy.helper == HelperUse::without_hash) flags |= XB_HELPER_WITHOUT_HASH;
    if (policy.helper == HelperUse::without_flow_label) flags |= XB_HELPER_WITHOUT_LABEL;
    if (policy.helper == HelperUse::never) flags |= XB_HELPER_NEVER;
    return flags;
}

}  // namespace

RuleLists::RuleLists(Maps& maps, FibMirror& routes)
    : maps_(maps), routes_(routes), lists_(closed_list + 1, XB_RULE_LISTS, maps.options().grace) {
    maps_.state().rules[closed_list][0] = {
        .operand = xb_slot(XB_IS_FOR_STACK, 0), .action = XB_ANSWER, .next = {1, 1}};
    for (const net::Family family : {net::Family::ipv4, net::Family::ipv6}) set(family, {});
}

void RuleLists::set(net::Family family, const Policy& policy) {
    if (policy.rules.size() > most_rules) throw std::length_error("too many policy rules for the fast path");
    waiting_[layout_of(family)] = policy;
    write(family);
}

void RuleLists::maintain() {
    for (const net::Family family : {net::Family::ipv4, net::Family::ipv6}) write(family);
}

void RuleLists::write(net::Family family) {
    std::optional<Policy>& policy = waiting_[layout_of(family)];
    if (!policy) return;
    std::uint32_t word = closed_list | XB_BY_RULES;
    if (const auto list = lists_.take()) {
        std::array<XbRule, XB_RULES> encoded{};
        for (std::size_t position = 0; position < policy->rules.size(); ++position) {
            encoded[position] = encode(family, policy->rules[position]);
            encoded[position].next[0] = static_cast<__u8>(position + 1);
            encoded[position].next[1] = static_cast<__u8>(next_without_mark(policy->rules, position));
        }
        std::ranges::copy(encoded, std::begin(maps_.state().rules[*list]));
        word = *list | flags_of(*policy);
        policy.reset();
    }
    __u32& stored = maps_.state().policy[layout_of(family)];
    const std::uint32_t old = stored % XB_RULE_LISTS;
    publish(stored, word);
    if (old != closed_list) lists_.retire(old);
}

XbRule RuleLists::encode(net::Family family, const Rule& rule) {
    XbRule encoded{.iif = rule.iif,
                   .mark = rule.mark,
                   .mark_mask = rule.mark_mask,
                   .operand = xb_slot(XB_IS_FOR_STACK, 0),
                   .action = XB_ANSWER};
    if (rule.dst) encode_prefix(*rule.dst, encoded.dst, encoded.dst_mask);
    if (rule.src) encode_prefix(*rule.src, encoded.src, encoded.src_mask);
    for (const auto& [is_set, flag] : {std::pair(rule.dst.has_value(), XB_TESTS_DST),
                                       {rule.src.has_value(), XB_TESTS_SRC},
                                       {rule.iif != 0, XB_TESTS_IIF},
                                       {rule.mark_mask != 0, XB_TESTS_MARK},
                                       {rule.inverted, XB_INVERTED},
                                       {rule.plain_routes_only, XB_PLAIN_ROUTES_ONLY},
                                       {rule.has_source_tables, XB_HAS_SOURCE_TABLES}}) {
        if (is_set) encoded.flags |= flag;
    }
    if (rule.action == Rule::Action::reject) encoded.operand = xb_slot(XB_IS_REJECT, 0);
    if (rule.action == Rule::Action::helper)
        encoded.operand =
            xb_slot(XB_IS_FOR_HELPER, stored_mtu(rule.helper_mtu != 0 ? rule.helper_mtu : UINT32_MAX));
    if (rule.action == Rule::Action::go_to) {
        encoded.action = XB_GO_TO;
        encoded.operand = static_cast<__u32>(rule.target);
    }
    if (const auto table =
            rule.action == Rule::Action::look_up ? routes_.table_for(rule.table, family) : std::nullopt) {
        encoded.action = XB_LOOK_UP;
        encoded.operand = *table;
        encoded.kernel_table = rule.table;
        encoded.shortest = static_cast<__u8>(rule.suppress_length ? *rule.suppress_length + 1 : 0);
    }
    return encoded;
}

}  // namespace xbabel::dataplane
