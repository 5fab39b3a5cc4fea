#include "xbabel/firewall/ruleset.hpp"

#include <netinet/in.h>
// The C library's header must come first, or the kernel's defines the same types again.
#include <linux/netfilter.h>
#include <linux/netfilter_bridge.h>

#include <algorithm>
#include <unordered_set>

namespace xbabel::firewall {

std::string_view family_keyword(std::uint8_t family) {
    switch (family) {
        case NFPROTO_IPV4:
            return "ip";
        case NFPROTO_IPV6:
            return "ip6";
        case NFPROTO_INET:
            return "inet";
        case NFPROTO_BRIDGE:
            return "bridge";
        case NFPROTO_NETDEV:
            return "netdev";
        default:
            return {};
    }
}

bool Chain::filters_forwarded_packets() const {
    return hook && !hook->translates && family != NFPROTO_BRIDGE && hook->number != NF_INET_LOCAL_IN &&
           hook->number != NF_INET_LOCAL_OUT;
}

bool Chain::follows_fast_path() const {
    return hook && family == NFPROTO_BRIDGE &&
           (hook->number == NF_BR_LOCAL_OUT || hook->number == NF_BR_POST_ROUTING);
}

bool Ruleset::binds_chain_to_device() const {
    return std::ranges::any_of(chains,
                               [](const Chain& chain) { return chain.hook && !chain.hook->devices.empty(); });
}

std::vector<std::uint32_t> Ruleset::reachable_from(std::vector<std::uint32_t> starts) const {
    std::vector<std::uint32_t> found = std::move(starts);
    std::unordered_set<std::uint32_t> seen_chains(found.begin(), found.end());
    std::unordered_set<std::uint32_t> seen_sets;
    const auto follow = [&](const step::Verdict& verdict) {
        const bool leads_on =
            verdict.kind == step::Verdict::Kind::jump || verdict.kind == step::Verdict::Kind::go_to;
        if (leads_on && seen_chains.insert(verdict.chain).second) found.push_back(verdict.chain);
    };
    for (std::size_t done = 0; done < found.size();) {
        for (const Rule& rule : chains[found[done++]].rules) {
            for (const Step& each : rule.steps) {
                if (const auto* verdict = std::get_if<step::Verdict>(&each)) follow(*verdict);
                const auto* lookup = std::get_if<step::Lookup>(&each);
                if (lookup == nullptr || !lookup->decides || !seen_sets.insert(lookup->set).second) continue;
                for (const step::Verdict& verdict : sets[lookup->set].verdicts) follow(verdict);
            }
        }
    }
    return found;
}

}  // namespace xbabel::firewall
