// The expressions of nftables. Each follows the evaluation function in the kernel's net/netfilter/nft_*.c.
#include <fmt/core.h>

#include "translate.hpp"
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

// Translates one expression. Its methods throw Unknown for what is malformed, or newer than this code.
class Expression {
public:
    struct Unknown {};

    Expression(const AttributeList& attributes, Scope& scope, Rule& rule)
        : attributes_(attributes), scope_(scope), rule_(rule) {}

    void translate(const std::string& name) {
        // An attribute beyond the last that is known could change an expression's meaning.
        struct Form {
            std::string_view name;
            void (Expression::*translate)();
            int last_attribute;
        };
        static constexpr Form forms[] = {
            {"cmp", &Expression::compare, NFTA_CMP_DATA},
            {"payload", &Expression::payload, NFTA_PAYLOAD_CSUM_FLAGS},
            {"meta", &Expression::meta, NFTA_META_SREG},
            {"immediate", &Expression::immediate, NFTA_IMMEDIATE_DATA},
            {"bitwise", &Expression::bitwise, second_source_attribute},
            {"ct", &Expression::conntrack, NFTA_CT_SREG},
            {"lookup", &Expression::lookup, NFTA_LOOKUP_FLAGS},
            {"range", &Expression::range, NFTA_RANGE_TO_DATA},
            {"byteorder", &Expression::byte_order, NFTA_BYTEORDER_SIZE},
            {"exthdr", &Expression::extension_header, NFTA_EXTHDR_SREG},
            {"fib", &Expression::fib, NFTA_FIB_FLAGS},
            {"rt", &Expression::route, NFTA_RT_KEY},
            {"hash", &Expression::hash, NFTA_HASH_TYPE},
            {"numgen", &Expression::number_generator, NFTA_NG_OFFSET},
        };
        if (name == "counter") return;
        if (const auto* form = std::ranges::find(forms, name, &Form::name); form != std::end(forms)) {
            attributes_.for_each([&](int type, netlink::Bytes) { require(type <= form->last_attribute); });
            return (this->*form->translate)();
        }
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
    static void require(bool condition) {
        if (!condition) throw Unknown{};
    }
    template <typename T>
    static T required(const std::optional<T>& value) {
        if (!value) throw Unknown{};
        return *value;
    }
    void add(Step step) { rule_.steps.push_back(std::move(step)); }
    std::uint32_t number(int type) const { return required(number_in(attributes_, type)); }

    Operand operand(int type, std::size_t bytes) const {
        const std::uint32_t name = number(type);
        const std::uint64_t first = name <= NFT_REG_4 ? (name - 1) * 4 : name - NFT_REG32_00;
        require(bytes > 0 && first * 4 + bytes <= kernel_registers * 4);
        return {static_cast<std::uint8_t>(first), static_cast<std::uint8_t>(bytes)};
    }

    netlink::Bytes data(int type) const {
        const netlink::Bytes value = required(attributes_.nested(type).find(NFTA_DATA_VALUE));
        require(value.size() <= sizeof(Constant));
        return value;
    }
    Constant constant(int type) const { return netlink::value_of<Constant>(data(type)); }

    // A value that varies, and that some packets lack, which ends the rule for them.
    void load_varying(Operand to, const char* subject) {
        add(step::Match{subject});
        add(step::Load{to, Field::varying, 0, subject});
    }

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
        if (number_in(attributes_, NFTA_BITWISE_OP).value_or(NFT_BITWISE_BOOL) == NFT_BITWISE_BOOL) {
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

    void payload() {
        if (attributes_.has(NFTA_PAYLOAD_SREG)) return add(step::Effect{"edits packets"});
        const Operand to = operand(NFTA_PAYLOAD_DREG, number(NFTA_PAYLOAD_LEN));
        const std::uint32_t offset = number(NFTA_PAYLOAD_OFFSET);
        switch (number(NFTA_PAYLOAD_BASE)) {
            case NFT_PAYLOAD_NETWORK_HEADER:
                return add(step::Load{to, Field::network_header, offset});
            case NFT_PAYLOAD_TRANSPORT_HEADER:
                return add(step::Load{to, Field::transport_header, offset});
            case NFT_PAYLOAD_LL_HEADER:
                return load_varying(to, "the link-layer header");
            default:
                return load_varying(to, "the payload");
        }
    }

    void meta() {
        const std::uint32_t key = number(NFTA_META_KEY);
        if (attributes_.has(NFTA_META_SREG)) {
            if (key == NFT_META_MARK) return add(step::SetMark{operand(NFTA_META_SREG, 4)});
            if (key == NFT_META_NFTRACE) return add(step::Effect{"traces packets"});
            return add(step::Effect{key == NFT_META_PRIORITY ? "sets the priority" : "edits packets"});
        }
        const auto load = [&](Field field, std::size_t bytes = 4, const char* subject = nullptr) {
            add(step::Load{operand(NFTA_META_DREG, bytes), field, 0, subject});
        };
        switch (key) {
            case NFT_META_PROTOCOL:
                return load(Field::ethertype);
            case NFT_META_NFPROTO:
                return load(Field::family);
            case NFT_META_L4PROTO:
                return load(Field::protocol);
            case NFT_META_PKTTYPE:
                return load(Field::packet_type);
            case NFT_META_MARK:
                return load(Field::packet_mark);
            case NFT_META_IIF:
                return load(Field::arriving_index);
            case NFT_META_OIF:
                return load(Field::leaving_index);
            case NFT_META_IIFNAME:
                return load(Field::arriving_name, 16);
            case NFT_META_OIFNAME:
                return load(Field::leaving_name, 16);
            case NFT_META_IIFTYPE:
            case NFT_META_OIFTYPE:
            case NFT_META_SECPATH:
                add(step::Match{});
                return load(Field::fixed);
            case NFT_META_IIFKIND:
            case NFT_META_OIFKIND:
            case NFT_META_BRI_IIFNAME:
            case NFT_META_BRI_OIFNAME:
                add(step::Match{});
                return load(Field::fixed, 16);
            case NFT_META_RTCLASSID:
                add(step::Match{});
                return load(Field::route_property);
            case NFT_META_LEN:
                return load(Field::varying, 4, "the packet's length");
            case NFT_META_PRANDOM:
                return load(Field::varying, 4, "chance");
            case NFT_META_TIME_NS:
                return load(Field::varying, 8, "the time");
            case NFT_META_TIME_DAY:
            case NFT_META_TIME_HOUR:
                return load(Field::varying, 4, "the time");
            case NFT_META_IIFGROUP:
            case NFT_META_OIFGROUP:
                return load_varying(operand(NFTA_META_DREG, 4), "an interface's group");
            default:
                require(key < NFT_META_SDIFNAME);
                return load_varying(operand(NFTA_META_DREG, 4), "metadata that can differ between packets");
        }
    }

    void conntrack() {
        rule_.uses_conntrack = true;
        const std::uint32_t key = number(NFTA_CT_KEY);
        if (attributes_.has(NFTA_CT_SREG)) {
            if (key == NFT_CT_MARK) return add(step::SetMark{operand(NFTA_CT_SREG, 4), true});
            return add(step::Effect{key == NFT_CT_ZONE ? "sets a conntrack zone" : "changes the connection"});
        }
        const auto load = [&](Field field, std::size_t bytes = 4) {
            add(step::Load{operand(NFTA_CT_DREG, bytes), field});
        };
        switch (key) {
            case NFT_CT_STATE:
                return load(Field::connection_state);
            case NFT_CT_STATUS:
                return load(Field::connection_status);
            case NFT_CT_MARK:
                return load(Field::connection_mark);
            case NFT_CT_DIRECTION:
            case NFT_CT_L3PROTOCOL:
            case NFT_CT_PROTOCOL:
            case NFT_CT_PROTO_SRC:
            case NFT_CT_PROTO_DST:
            case NFT_CT_ZONE:
            case NFT_CT_ID:
                return load(Field::connection_property);
            case NFT_CT_SRC_IP:
            case NFT_CT_DST_IP:
                add(step::Match{});
                return load(Field::connection_property);
            case NFT_CT_SRC_IP6:
            case NFT_CT_DST_IP6:
            case NFT_CT_HELPER:
                add(step::Match{});
                return load(Field::connection_property, 16);
            case NFT_CT_SRC:
            case NFT_CT_DST:
                return load_address_of_either_length();
            case NFT_CT_LABELS:
                return load_varying(operand(NFTA_CT_DREG, 16), "the connection's labels");
            case NFT_CT_PKTS:
            case NFT_CT_BYTES:
            case NFT_CT_AVGPKT:
                add(reading_of_counters());
                return load(Field::connection_property, 8);
            default:
                require(key == NFT_CT_EXPIRATION || key == NFT_CT_SECMARK);
                return load_varying(operand(NFTA_CT_DREG, 4), "the connection's timeout or security mark");
        }
    }

    // These keys fill one register in an ip table, and four in any other.
    void load_address_of_either_length() {
        add(step::Load{operand(NFTA_CT_DREG, scope_.family() == NFPROTO_IPV4 ? 4 : 16),
                       Field::connection_property});
    }

    void lookup() {
        const std::uint32_t index = required(scope_.find_set(attributes_.text(NFTA_LOOKUP_SET)));
        const Set& set = scope_.set(index);
        const std::uint32_t flags = number_in(attributes_, NFTA_LOOKUP_FLAGS).value_or(0);
        require(flags <= NFT_LOOKUP_F_INV);
        step::Lookup result{operand(NFTA_LOOKUP_SREG, set.key_bytes), index, flags == NFT_LOOKUP_F_INV};
        if (const auto to = number_in(attributes_, NFTA_LOOKUP_DREG)) {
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
        const auto type = number_in(attributes_, NFTA_OBJREF_IMM_TYPE);
        if (type == NFT_OBJECT_COUNTER) return add(step::Effect{"has a named counter"});
        if (type == NFT_OBJECT_QUOTA) return add(step::Effect{"has a quota"});
        if (type == NFT_OBJECT_LIMIT) return add(step::Effect{"has a rate limit"});
        rule_.uses_conntrack = true;
        if (type == NFT_OBJECT_CT_HELPER) return add(step::Effect{"assigns a conntrack helper"});
        if (type == NFT_OBJECT_CT_TIMEOUT) return add(step::Effect{"assigns a timeout policy"});
        add(step::Effect{"uses a named object"});
    }

    void require_constant(Field field, std::uint8_t value) {
        constexpr Operand spare{kernel_registers, 1};
        add(step::Load{spare, field});
        add(step::Compare{spare, {value}, {value}});
    }

    void extension_header() {
        const std::uint32_t kind = number_in(attributes_, NFTA_EXTHDR_OP).value_or(NFT_EXTHDR_OP_IPV6);
        const auto type = required(attributes_.get<std::uint8_t>(NFTA_EXTHDR_TYPE));
        if (!attributes_.has(NFTA_EXTHDR_DREG)) {
            // RFC 9293 §3.2: the maximum segment size has a meaning in a SYN alone.
            constexpr std::uint8_t maximum_segment_size = 2;
            const bool clamps = kind == NFT_EXTHDR_OP_TCPOPT && type == maximum_segment_size &&
                                attributes_.has(NFTA_EXTHDR_SREG);
            require_constant(Field::protocol, IPPROTO_TCP);
            if (!clamps) add(step::Effect{"edits TCP options"});
            return;
        }
        const Operand to = operand(NFTA_EXTHDR_DREG, number(NFTA_EXTHDR_LEN));
        if (kind == NFT_EXTHDR_OP_TCPOPT) return load_varying(to, "TCP options");
        // The search for an IPv6 header also finds the transport header.
        const bool absent = kind == NFT_EXTHDR_OP_IPV4 ||
                            (kind == NFT_EXTHDR_OP_IPV6 && type != IPPROTO_TCP && type != IPPROTO_UDP);
        if (!absent) return load_varying(to, "the payload");
        if ((number_in(attributes_, NFTA_EXTHDR_FLAGS).value_or(0) & NFT_EXTHDR_F_PRESENT) == 0) {
            return add(step::Mismatch{});
        }
        require_constant(Field::family, kind == NFT_EXTHDR_OP_IPV4 ? NFPROTO_IPV4 : NFPROTO_IPV6);
        add(step::Immediate{{to.first, 4}});
    }

    void fib() {
        const bool is_name = number(NFTA_FIB_RESULT) == NFT_FIB_RESULT_OIFNAME &&
                             (number(NFTA_FIB_FLAGS) & NFTA_FIB_F_PRESENT) == 0;
        add(step::Load{operand(NFTA_FIB_DREG, is_name ? 16 : 4), Field::route_property});
    }

    void route() {
        const std::uint32_t key = number(NFTA_RT_KEY);
        require(key <= NFT_RT_XFRM);
        const Operand to = operand(NFTA_RT_DREG, key == NFT_RT_NEXTHOP6 ? 16 : 4);
        add(step::Match{});
        add(key == NFT_RT_TCPMSS ? step::Load{to, Field::varying, 0, "the path's MTU"}
                                 : step::Load{to, Field::route_property});
    }

    void hash() {
        const Operand to = operand(NFTA_HASH_DREG, 4);
        const std::uint32_t type = number_in(attributes_, NFTA_HASH_TYPE).value_or(NFT_HASH_JENKINS);
        if (type == NFT_HASH_SYM) return add(step::Load{to, Field::fixed});
        require(type == NFT_HASH_JENKINS);
        const Operand from = operand(NFTA_HASH_SREG, number(NFTA_HASH_LEN));
        add(step::Compute{from, from, to});
    }

    void number_generator() {
        if (number(NFTA_NG_TYPE) != NFT_NG_RANDOM) add(step::Effect{"numbers packets"});
        add(step::Load{operand(NFTA_NG_DREG, 4), Field::varying, 0, "chance"});
    }

    const AttributeList& attributes_;
    Scope& scope_;
    Rule& rule_;
};

void add_unknown(Rule& rule, std::string_view kind, const std::string& name) {
    rule.uses_conntrack = true;
    rule.steps.emplace_back(step::Effect{
        fmt::format("has the {} \"{}\", which xbabel cannot judge", kind, net::printable(name.substr(0, 32))),
        step::Effect::Kind::unknown});
}

Extension extension_of(const AttributeList& attributes) {
    static_assert(int{NFTA_MATCH_NAME} == NFTA_TARGET_NAME && int{NFTA_MATCH_REV} == NFTA_TARGET_REV &&
                  int{NFTA_MATCH_INFO} == NFTA_TARGET_INFO);
    return {attributes.text(NFTA_MATCH_NAME), number_in(attributes, NFTA_MATCH_REV).value_or(0),
            attributes.find(NFTA_MATCH_INFO).value_or(netlink::Bytes{})};
}

}  // namespace

std::optional<step::Verdict> translate_verdict(const AttributeList& verdict, const Scope& scope) {
    using Kind = step::Verdict::Kind;
    const auto number = number_in(verdict, NFTA_VERDICT_CODE);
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
                Expression(attributes, scope, rule).translate(name);
            } catch (const Expression::Unknown&) {
                add_unknown(rule, "expression", name);
            }
        }
    }
    rule.steps.shrink_to_fit();
    return rule;
}

}  // namespace xbabel::firewall
