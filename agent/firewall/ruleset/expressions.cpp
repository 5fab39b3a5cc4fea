// A rule's list of expressions, and those of them that compute, compare or decide.
#include <fmt/core.h>

#include "expression.hpp"
// This header needs the types that the one above brings.
#include <linux/netfilter/nf_tables_compat.h>

#include "xbabel/net/text.hpp"

namespace xbabel::firewall {
namespace {

using netlink::AttributeList;

constexpr Phrase expression_effects[] = {
    {"limit", "has a rate limit"},
    {"quota", "has a quota"},
    {"log", "logs packets"},
    {"queue", "queues packets for a program"},
    {"dup", "copies packets"},
    {"fwd", "forwards packets itself"},
    {"tproxy", "diverts packets to a proxy"},
    {"socket", "looks for a local socket"},
    {"last", "records when it was last used"},
};

constexpr Phrase conntrack_expression_effects[] = {
    {"notrack", "turns connection tracking off"},
    {"flow_offload", "adds connections to a flowtable"},
    {"connlimit", "counts connections"},
    {"synproxy", "is a SYN proxy"},
};

// Linux 6.13 added bitwise operations on two registers.
constexpr int second_source_attribute = NFTA_BITWISE_DATA + 1;

void add_unknown(Rule& rule, std::string_view kind, const std::string& name) {
    rule.uses_conntrack = true;
    rule.steps.emplace_back(step::Effect{
        fmt::format("has the {} \"{}\", which xbabel cannot judge", kind, net::printable(name.substr(0, 32))),
        step::Effect::Kind::unknown});
}

Extension extension_of(const AttributeList& attributes) {
    static_assert(int{NFTA_MATCH_NAME} == NFTA_TARGET_NAME && int{NFTA_MATCH_REV} == NFTA_TARGET_REV &&
                  int{NFTA_MATCH_INFO} == NFTA_TARGET_INFO);
    return {attributes.text(NFTA_MATCH_NAME), attributes.big_endian(NFTA_MATCH_REV).value_or(0),
            attributes.find(NFTA_MATCH_INFO).value_or(netlink::Bytes{})};
}

class Computation : public Expression {
public:
    void translate(const std::string& name) {
        static constexpr Form<Computation> forms[] = {
            {"cmp", &Computation::compare, NFTA_CMP_DATA},
            {"immediate", &Computation::immediate, NFTA_IMMEDIATE_DATA},
            {"bitwise", &Computation::bitwise, second_source_attribute},
            {"lookup", &Computation::lookup, NFTA_LOOKUP_FLAGS},
            {"range", &Computation::range, NFTA_RANGE_TO_DATA},
            {"byteorder", &Computation::byte_order, NFTA_BYTEORDER_SIZE},
            {"hash", &Computation::hash, NFTA_HASH_TYPE},
        };
        if (name == "counter" || translate_by(forms, name)) return;
        if (name == "reject") return add(step::Verdict{step::Verdict::Kind::drop});
        if (name == "dynset") return update_set();
        if (name == "objref") return object();
        if (const char* cause = phrase_for(name, expression_effects)) return add(step::Effect{cause});
        const char* cause = phrase_for(name, conntrack_expression_effects);
        require(cause != nullptr);
        rule_.uses_conntrack = true;
        add(step::Effect{cause});
    }

private:
    void compare() {
        const std::uint32_t operation = number(NFTA_CMP_OP);
        require(operation <= NFT_CMP_GTE);
        const Constant value = constant(NFTA_CMP_DATA);
        step::Compare test{operand(NFTA_CMP_SREG, data(NFTA_CMP_DATA).size()), value, value};
        if (operation == NFT_CMP_LT || operation == NFT_CMP_GTE) test.high.fill(0xff);
        if (operation == NFT_CMP_GT || operation == NFT_CMP_LTE) test.low.fill(0);
        test.inverted = operation == NFT_CMP_NEQ || operation == NFT_CMP_LT || operation == NFT_CMP_GT;
        add(test);
    }

    void range() {
        require(number(NFTA_RANGE_OP) <= NFT_RANGE_NEQ);
        add(step::Compare{operand(NFTA_RANGE_SREG, data(NFTA_RANGE_FROM_DATA).size()),
                          constant(NFTA_RANGE_FROM_DATA), constant(NFTA_RANGE_TO_DATA),
                          number(NFTA_RANGE_OP) == NFT_RANGE_NEQ});
    }

    void immediate() {
        if (number(NFTA_IMMEDIATE_DREG) == NFT_REG_VERDICT) {
            const AttributeList verdict = attributes_.nested(NFTA_IMMEDIATE_DATA).nested(NFTA_DATA_VERDICT);
            return add(required(translate_verdict(verdict, scope_)));
        }
        add(step::Immediate{operand(NFTA_IMMEDIATE_DREG, data(NFTA_IMMEDIATE_DATA).size()),
                            constant(NFTA_IMMEDIATE_DATA)});
    }

    void bitwise() {
        const std::uint32_t bytes = number(NFTA_BITWISE_LEN);
        const Operand from = operand(NFTA_BITWISE_SREG, bytes);
        const Operand to = operand(NFTA_BITWISE_DREG, bytes);
        if (attributes_.big_endian(NFTA_BITWISE_OP).value_or(NFT_BITWISE_BOOL) == NFT_BITWISE_BOOL) {
            require(bytes <= sizeof(Constant));
            return add(step::Mask{from, to, constant(NFTA_BITWISE_MASK), constant(NFTA_BITWISE_XOR)});
        }
        const bool has_second = attributes_.has(second_source_attribute);
        add(step::Compute{from, has_second ? operand(second_source_attribute, bytes) : from, to});
    }

    void byte_order() {
        const std::uint32_t bytes = number(NFTA_BYTEORDER_LEN);
        const Operand from = operand(NFTA_BYTEORDER_SREG, bytes);
        const Operand to = operand(NFTA_BYTEORDER_DREG, bytes);
        // Only whole numbers are written. nft asks for the conversion of single bytes too.
        if (bytes < number(NFTA_BYTEORDER_SIZE)) return;
        add(step::Compute{from, bytes % 4 == 0 ? from : to, to});
    }

    void lookup() {
        const std::uint32_t index = required(scope_.find_set(attributes_.text(NFTA_LOOKUP_SET)));
        const Set& set = scope_.set(index);
        const std::uint32_t flags = attributes_.big_endian(NFTA_LOOKUP_FLAGS).value_or(0);
        require(flags <= NFT_LOOKUP_F_INV);
        step::Lookup result{operand(NFTA_LOOKUP_SREG, set.key_bytes), index, flags == NFT_LOOKUP_F_INV};
        if (const auto to = attributes_.big_endian(NFTA_LOOKUP_DREG)) {
            require(!result.inverted);
            result.decides = *to == NFT_REG_VERDICT;
            if (!result.decides) result.to = operand(NFTA_LOOKUP_DREG, set.value_bytes);
        }
        add(result);
    }

    // The kernel lets rules update some sets that were not declared dynamic.
    void update_set() {
        Set& set = scope_.set(required(scope_.find_set(attributes_.text(NFTA_DYNSET_SET_NAME))));
        set.changes = true;
        set.has_state |= attributes_.has(NFTA_DYNSET_EXPR) || attributes_.has(NFTA_DYNSET_EXPRESSIONS);
        add(step::Effect{"updates a set"});
    }

    void object() {
        const auto type = attributes_.big_endian(NFTA_OBJREF_IMM_TYPE);
        if (type == NFT_OBJECT_COUNTER) return add(step::Effect{"has a named counter"});
        if (type == NFT_OBJECT_QUOTA) return add(step::Effect{"has a quota"});
        if (type == NFT_OBJECT_LIMIT) return add(step::Effect{"has a rate limit"});
        rule_.uses_conntrack = true;
        // The kernel assigns one only to a new connection, and the learner refuses a connection that has one.
        if (type == NFT_OBJECT_CT_HELPER) return;
        if (type == NFT_OBJECT_CT_TIMEOUT) return add(step::Effect{"assigns a timeout policy"});
        add(step::Effect{"uses a named object"});
    }

    void hash() {
        const Operand to = operand(NFTA_HASH_DREG, 4);
        const std::uint32_t type = attributes_.big_endian(NFTA_HASH_TYPE).value_or(NFT_HASH_JENKINS);
        if (type == NFT_HASH_SYM) return add(step::Load{to, Field::fixed});
        require(type == NFT_HASH_JENKINS);
        const Operand from = operand(NFTA_HASH_SREG, number(NFTA_HASH_LEN));
        add(step::Compute{from, from, to});
    }
};

}  // namespace

std::optional<step::Verdict> translate_verdict(const AttributeList& verdict, const Scope& scope) {
    using Kind = step::Verdict::Kind;
    const auto number = verdict.big_endian(NFTA_VERDICT_CODE);
    if (!number) return std::nullopt;
    const auto code = static_cast<std::int32_t>(*number);
    if (code == NFT_JUMP || code == NFT_GOTO) {
        const auto chain = scope.find_chain(verdict.text(NFTA_VERDICT_CHAIN));
        if (!chain) return std::nullopt;
        return step::Verdict{code == NFT_JUMP ? Kind::jump : Kind::go_to, *chain};
    }
    constexpr std::pair<std::int32_t, Kind> kinds[] = {
        {NF_ACCEPT, Kind::accept},       {NF_DROP, Kind::drop},        {NF_QUEUE, Kind::queue},
        {NFT_CONTINUE, Kind::next_step}, {NFT_BREAK, Kind::next_rule}, {NFT_RETURN, Kind::back}};
    for (const auto& [known, kind] : kinds) {
        if (code == known) return step::Verdict{kind};
    }
    return std::nullopt;
}

Rule translate_rule(const AttributeList& expressions, Scope& scope) {
    std::vector<AttributeList> list;
    expressions.for_each([&](int, netlink::Bytes expression) { list.emplace_back(expression); });
    Rule rule;
    // The kernel allows no more (NFT_RULE_MAXEXPRS), and the judge's recursion relies on a bound.
    if (list.size() > 128) {
        rule.steps.emplace_back(step::Effect{"has more than 128 expressions", step::Effect::Kind::unknown});
        return rule;
    }
    for (const AttributeList& expression : list) {
        const std::string name = expression.text(NFTA_EXPR_NAME);
        const AttributeList attributes = expression.nested(NFTA_EXPR_DATA);
        if (name == "match") {
            const Extension match = extension_of(attributes);
            if (!translate_match(match, rule)) add_unknown(rule, "iptables match", match.name);
        } else if (name == "target") {
            // The steps of a target may end the rule early, which is right only at its end.
            const Extension target = extension_of(attributes);
            if (&expression != &list.back() || !translate_target(target, rule)) {
                add_unknown(rule, "iptables target", target.name);
            }
        } else {
            try {
                const Expression read(attributes, scope, rule);
                if (!translate_load(name, read)) Computation{read}.translate(name);
            } catch (const Expression::Unknown&) {
                add_unknown(rule, "expression", name);
            }
        }
    }
    rule.steps.shrink_to_fit();
    return rule;
}

}  // namespace xbabel::firewall
