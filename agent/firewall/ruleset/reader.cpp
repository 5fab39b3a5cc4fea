// Dumps the ruleset. That takes many requests, so it is repeated if a commit falls between them.
#include <linux/netfilter/ipset/ip_set.h>
#include <linux/netfilter/nfnetlink.h>

#include <chrono>
#include <system_error>
#include <thread>

#include "translate.hpp"
#include "xbabel/firewall/decoder.hpp"
#include "xbabel/netlink/socket.hpp"

namespace xbabel::firewall {
namespace {

constexpr int read_attempts = 8;

netlink::Message nftables_request(int type, std::uint8_t family = NFPROTO_UNSPEC) {
    return netlink::netfilter_request(NFNL_SUBSYS_NFTABLES, type, family);
}

[[noreturn]] void fail_to_read(int error) {
    throw std::system_error(error, std::generic_category(), "cannot read the nftables ruleset");
}

// Nothing on a kernel without nftables.
std::optional<std::uint32_t> ruleset_generation() {
    std::optional<netlink::RequestSocket> socket;
    try {
        socket.emplace(NETLINK_NETFILTER);
    } catch (const std::system_error& error) {
        if (error.code().value() == EPROTONOSUPPORT) return std::nullopt;
        throw;
    }
    std::uint32_t generation = 0;
    const netlink::Outcome outcome =
        socket->request(nftables_request(NFT_MSG_GETGEN), [&](const nlmsghdr& reply) {
            generation = netlink::AttributeList::after<nfgenmsg>(reply).big_endian(NFTA_GEN_ID).value_or(0);
        });
    if (outcome.error == EINVAL) return std::nullopt;
    if (!outcome) fail_to_read(outcome.error);
    return generation;
}

// Returns an errno value, or 0.
int dump_ruleset(Decoder& decoder) {
    std::optional<netlink::RequestSocket> socket(std::in_place, NETLINK_NETFILTER);
    const auto dump = [&](netlink::Message request, const std::function<bool()>& wants_more) {
        std::optional<netlink::Outcome> end = socket->start_dump(request);
        if (end->error != 0) return end->error;
        do {
            end = socket->continue_dump([&](const nlmsghdr& message) { decoder.add(message); }, 16);
        } while (!end && wants_more());
        if (end) return end->error;
        socket.emplace(NETLINK_NETFILTER);  // closing the socket abandons the rest of the dump
        return 0;
    };
    for (const int type : {NFT_MSG_GETTABLE, NFT_MSG_GETCHAIN, NFT_MSG_GETSET, NFT_MSG_GETRULE}) {
        if (const int error = dump(nftables_request(type), [&] { return decoder.wants_more(); }))
            return error;
    }
    for (auto sets = decoder.take_wanted_sets(); !sets.empty(); sets = decoder.take_wanted_sets()) {
        for (const Decoder::Name& set : sets) {
            netlink::Message request = nftables_request(NFT_MSG_GETSETELEM, std::get<0>(set));
            request.put_text(NFTA_SET_ELEM_LIST_TABLE, std::get<1>(set))
                .put_text(NFTA_SET_ELEM_LIST_SET, std::get<2>(set));
            if (const int error = dump(std::move(request), [&] { return decoder.wants_elements(set); })) {
                return error;
            }
        }
    }
    return 0;
}

// A match on an ipset with counters must see every packet, whatever its rule then does.
Ruleset with_ipsets(Ruleset ruleset) {
    for (Chain& chain : ruleset.chains) {
        for (Rule& rule : chain.rules) {
            for (Step& each : rule.steps) {
                const auto* match = std::get_if<step::Match>(&each);
                if (match == nullptr || !match->ipset) continue;
                if (!ruleset.counting_ipsets) ruleset.counting_ipsets = read_counting_ipsets();
                if (!ruleset.counting_ipsets)
                    throw std::system_error(EIO, std::generic_category(), "cannot list the ipsets");
                if (ruleset.counting_ipsets->contains(*match->ipset))
                    each = step::Effect{"counts in an ipset (it would not with `! --update-counters`)"};
            }
        }
    }
    return ruleset;
}

}  // namespace

Ruleset read_ruleset() {
    for (int attempt = 0; attempt < read_attempts; ++attempt) {
        std::this_thread::sleep_for(attempt * std::chrono::milliseconds(2));
        const auto generation = ruleset_generation();
        if (!generation) return {};
        Decoder decoder;
        const int error = dump_ruleset(decoder);
        if (error == EINTR || ruleset_generation() != generation) continue;
        if (error == 0) return with_ipsets(std::move(decoder).finish());
        // A commit raises the generation before it removes what it deletes.
        if (error != ENOENT) fail_to_read(error);
    }
    fail_to_read(EINTR);
}

std::optional<std::size_t> count_owned_tables() {
    try {
        Decoder decoder;
        netlink::RequestSocket socket(NETLINK_NETFILTER);
        const auto add = [&](const nlmsghdr& table) { decoder.add(table); };
        if (!socket.dump(nftables_request(NFT_MSG_GETTABLE), add, [&] { decoder = {}; })) return std::nullopt;
        return std::move(decoder).finish().owned_tables;
    } catch (const std::system_error&) {
        return std::nullopt;
    }
}

std::optional<std::set<std::uint16_t>> read_counting_ipsets() {
    std::set<std::uint16_t> counting;
    std::set<std::uint16_t> lists;
    const auto add = [&](const nlmsghdr& message) {
        const auto set = netlink::AttributeList::after<nfgenmsg>(message);
        const std::uint16_t index = ntohs(set.get<std::uint16_t>(IPSET_ATTR_INDEX).value_or(0));
        if ((set.nested(IPSET_ATTR_DATA).big_endian(IPSET_ATTR_CADT_FLAGS).value_or(0) &
             IPSET_FLAG_WITH_COUNTERS) != 0)
            counting.insert(index);
        if (set.text(IPSET_ATTR_TYPENAME) == "list:set") lists.insert(index);
    };
    netlink::Message request = netlink::netfilter_request(NFNL_SUBSYS_IPSET, IPSET_CMD_LIST);
    request.put(IPSET_ATTR_PROTOCOL, std::uint8_t{IPSET_PROTOCOL})
        .put(IPSET_ATTR_FLAGS, std::uint32_t{IPSET_FLAG_LIST_HEADER});
    try {
        if (!netlink::RequestSocket(NETLINK_NETFILTER).dump(std::move(request), add)) return std::nullopt;
    } catch (const std::system_error&) {
        return std::nullopt;
    }
    // Any set can be put on a list at any time, and its counters then count too.
    if (!counting.empty()) counting.merge(lists);
    return counting;
}

}  // namespace xbabel::firewall
