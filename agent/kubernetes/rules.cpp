#include "rules.hpp"

#include <netinet/in.h>
// The C library's header must come before the kernel's.
#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/netfilter/nf_nat.h>

#include "nft_batch.hpp"
#include "xbabel/kubernetes/destinations.hpp"

namespace xbabel::kubernetes {
namespace {

using net::Family;
using netlink::Message;

// Ahead of every filter chain, and behind the NAT of kube-proxy and of the operator.
constexpr int forward_priority = -150;
constexpr int postrouting_priority = 110;
constexpr std::size_t ranges_a_message = 32;

enum class End : std::uint8_t { source, destination };

std::string set_name(Family family) { return family == Family::ipv4 ? "cluster4" : "cluster6"; }

// Adds the expressions of one rule to its message. Each test uses the first register anew.
class RuleWriter {
public:
    RuleWriter(Message& message, const net::Prefix& pod_cidr) : message_(message), pods_(pod_cidr) {}

    void is_invalid() {
        expression("ct", {{NFTA_CT_DREG, NFT_REG_1}, {NFTA_CT_KEY, NFT_CT_STATE}});
        compare(NFT_CMP_EQ, netlink::bytes_of(std::uint32_t{NF_CT_STATE_INVALID_BIT}));
    }

    void is_of_family() {
        expression("meta", {{NFTA_META_DREG, NFT_REG_1}, {NFTA_META_KEY, NFT_META_NFPROTO}});
        const std::uint8_t protocol = pods_.family() == Family::ipv4 ? NFPROTO_IPV4 : NFPROTO_IPV6;
        compare(NFT_CMP_EQ, netlink::bytes_of(protocol));
    }

    void is_local_pod(End end, bool wanted) {
        std::array<std::uint8_t, 16> ones{};
        ones.fill(0xff);
        const net::Address mask = net::Address(pods_.family(), ones).masked(pods_.length());
        load(end);
        expression(
            "bitwise",
            {{NFTA_BITWISE_SREG, NFT_REG_1}, {NFTA_BITWISE_DREG, NFT_REG_1}, {NFTA_BITWISE_LEN, size()}},
            [&] {
                put_data(message_, NFTA_BITWISE_MASK, mask.bytes());
                put_data(message_, NFTA_BITWISE_XOR, net::Address(pods_.family()).bytes());
            });
        compare(wanted ? NFT_CMP_EQ : NFT_CMP_NEQ, pods_.address().bytes());
    }

    void is_inside(End end, bool wanted) {
        load(end);
        const std::uint32_t inverted = NFT_LOOKUP_F_INV;
        expression("lookup", {{NFTA_LOOKUP_SREG, NFT_REG_1}, {NFTA_LOOKUP_FLAGS, wanted ? 0 : inverted}},
                   [&] { message_.put_text(NFTA_LOOKUP_SET, set_name(pods_.family())); });
    }

    void notrack() { expression("notrack", {}); }
    // Random ports keep two new connections from racing for the same one.
    void masquerade() { expression("masq", {{NFTA_MASQ_FLAGS, NF_NAT_RANGE_PROTO_RANDOM_FULLY}}); }

private:
    std::uint32_t size() const { return pods_.address().bits() / 8; }

    void load(End end) {
        const std::uint32_t source = pods_.family() == Family::ipv4 ? 12 : 8;
        expression("payload", {{NFTA_PAYLOAD_DREG, NFT_REG_1},
                               {NFTA_PAYLOAD_BASE, NFT_PAYLOAD_NETWORK_HEADER},
                               {NFTA_PAYLOAD_OFFSET, end == End::source ? source : source + size()},
                               {NFTA_PAYLOAD_LEN, size()}});
    }

    void compare(nft_cmp_ops operation, netlink::Bytes value) {
        expression("cmp", {{NFTA_CMP_SREG, NFT_REG_1}, {NFTA_CMP_OP, operation}},
                   [&] { put_data(message_, NFTA_CMP_DATA, value); });
    }

    void expression(const char* name, std::initializer_list<std::pair<int, std::uint32_t>> numbers,
                    const std::function<void()>& put_others = {}) {
        message_.nest(NFTA_LIST_ELEM, [&] {
            message_.put_text(NFTA_EXPR_NAME, name).nest(NFTA_EXPR_DATA, [&] {
                for (const auto& [type, value] : numbers) put_number(message_, type, value);
                if (put_others) put_others();
            });
        });
    }

    Message& message_;
    net::Prefix pods_;
};

Message chain_message(const char* name, const char* type, std::uint32_t hook, int priority) {
    Message message = table_message(NFT_MSG_NEWCHAIN, NLM_F_CREATE);
    message.put_text(NFTA_CHAIN_NAME, name).put_text(NFTA_CHAIN_TYPE, type).nest(NFTA_CHAIN_HOOK, [&] {
        put_number(message, NFTA_HOOK_HOOKNUM, hook);
        put_number(message, NFTA_HOOK_PRIORITY, static_cast<std::uint32_t>(priority));
    });
    return message;
}

Message rule_message(const char* chain, const net::Prefix& pod_cidr,
                     const std::function<void(RuleWriter&)>& fill) {
    Message message = table_message(NFT_MSG_NEWRULE, NLM_F_CREATE | NLM_F_APPEND);
    RuleWriter writer(message, pod_cidr);
    message.put_text(NFTA_RULE_CHAIN, chain).nest(NFTA_RULE_EXPRESSIONS, [&] { fill(writer); });
    return message;
}

Message set_message(int type, Family family) {
    Message message = table_message(type, type == NFT_MSG_NEWSET ? NLM_F_CREATE : 0);
    message.put_text(NFTA_SET_NAME, set_name(family));
    put_number(message, NFTA_SET_ID, net::address_bits(family));
    put_number(message, NFTA_SET_FLAGS, NFT_SET_INTERVAL);
    put_number(message, NFTA_SET_KEY_TYPE, family == Family::ipv4 ? 7 : 8);  // nft's ipv4_addr and ipv6_addr
    put_number(message, NFTA_SET_KEY_LEN, net::address_bits(family) / 8);
    return message;
}

// Without an end, it runs to the last address.
struct Range {
    net::Address first;
    std::optional<net::Address> end;
};

std::optional<net::Address> first_after(const net::Prefix& prefix) {
    std::array<std::uint8_t, 16> bytes{};
    std::ranges::copy(prefix.address().bytes(), bytes.begin());
    for (unsigned bit = prefix.length(); bit-- > 0;) {
        bytes.at(bit / 8) ^= static_cast<std::uint8_t>(0x80U >> (bit % 8));
        if (!prefix.address().bit(bit)) return net::Address(prefix.family(), bytes);
    }
    return std::nullopt;
}

std::vector<Range> ranges_of(std::vector<net::Prefix> prefixes, const net::Prefix& pod_cidr) {
    prefixes.push_back(pod_cidr);
    std::vector<Range> ranges;
    for (const net::Prefix& prefix : outermost(std::move(prefixes))) {
        if (prefix.family() != pod_cidr.family()) continue;
        if (ranges.empty() || ranges.back().end != prefix.address()) ranges.push_back({prefix.address()});
        ranges.back().end = first_after(prefix);
    }
    return ranges;
}

Message elements_message(std::span<const Range> ranges) {
    Message message = table_message(NFT_MSG_NEWSETELEM, NLM_F_CREATE);
    const auto put_element = [&](const net::Address& key, std::uint32_t flags) {
        message.nest(NFTA_LIST_ELEM, [&] {
            put_data(message, NFTA_SET_ELEM_KEY, key.bytes());
            put_number(message, NFTA_SET_ELEM_FLAGS, flags);
        });
    };
    message.put_text(NFTA_SET_ELEM_LIST_SET, set_name(ranges.front().first.family()));
    message.nest(NFTA_SET_ELEM_LIST_ELEMENTS, [&] {
        for (const Range& range : ranges) {
            put_element(range.first, 0);
            if (range.end) put_element(*range.end, NFT_SET_ELEM_INTERVAL_END);
        }
    });
    return message;
}

void commit(NftBatch& batch, std::string_view verb) {
    if (const netlink::Outcome outcome = batch.commit(); !outcome)
        throw std::runtime_error(
            fmt::format("cannot {} the nftables table xbabel: {}", verb, outcome.to_string()));
}

}  // namespace

// The chains stay and their rules are replaced, so no packet finds the table half made.
void Rules::write() const {
    NftBatch batch;
    batch.add(table_message(NFT_MSG_NEWTABLE, NLM_F_CREATE));
    batch.add(chain_message("forward", "filter", NF_INET_FORWARD, forward_priority));
    if (masquerade)
        batch.add(chain_message("postrouting", "nat", NF_INET_POST_ROUTING, postrouting_priority));
    batch.add(table_message(NFT_MSG_DELRULE));
    for (const net::Prefix& cidr : pod_cidrs) {
        // Only what exists can be deleted.
        for (const int step : {NFT_MSG_NEWSET, NFT_MSG_DELSET, NFT_MSG_NEWSET})
            batch.add(set_message(step, cidr.family()));
        const std::vector<Range> ranges = ranges_of(inside, cidr);
        for (std::size_t done = 0; done < ranges.size(); done += ranges_a_message)
            batch.add(elements_message(
                std::span(ranges).subspan(done, std::min(ranges_a_message, ranges.size() - done))));

        batch.add(rule_message("forward", cidr, [](RuleWriter& rule) {
            rule.is_invalid();
            rule.is_of_family();
            for (const End end : {End::source, End::destination}) {
                rule.is_local_pod(end, false);
                rule.is_inside(end, true);
            }
            rule.notrack();
        }));
        if (!masquerade) continue;
        batch.add(rule_message("postrouting", cidr, [](RuleWriter& rule) {
            rule.is_of_family();
            rule.is_local_pod(End::source, true);
            rule.is_inside(End::destination, false);
            rule.masquerade();
        }));
    }
    commit(batch, "write");
}

bool Rules::are_present() const {
    std::size_t count = 0;
    const netlink::Outcome outcome =
        netlink::RequestSocket(NETLINK_NETFILTER)
            .dump(
                table_message(NFT_MSG_GETRULE), [&](const nlmsghdr&) { ++count; }, [&] { count = 0; });
    return outcome && count == pod_cidrs.size() * (masquerade ? 2 : 1);
}

void Rules::remove() {
    NftBatch batch;
    batch.add(table_message(NFT_MSG_NEWTABLE, NLM_F_CREATE));
    batch.add(table_message(NFT_MSG_DELTABLE));
    commit(batch, "delete");
}

}  // namespace xbabel::kubernetes
