// nftables, which iptables-nft also writes to, and connection tracking.
#include <arpa/inet.h>
#include <linux/netfilter.h>
#include <linux/netfilter/nf_conntrack_common.h>
#include <linux/netfilter/nf_tables.h>
#include <linux/netfilter/nfnetlink.h>
#include <linux/netfilter/nfnetlink_conntrack.h>

#include "survey/checks/checks.hpp"
#include "xbabel/firewall/ruleset.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {
namespace {

using netlink::netfilter_request;
using TableKey = std::pair<std::uint8_t, std::string>;

struct BaseChain {
    TableKey table;
    std::string name;
    std::uint32_t hook = 0;
    bool drops = false;
    bool translates = false;
    std::vector<std::string> devices;  // one empty name where it is bound to none, or to a pattern

    bool is_netdev() const { return table.first == NFPROTO_NETDEV; }
};

// Closing the socket abandons the rest of the dump, which may be long.
bool yields_any(netlink::Message request) {
    netlink::RequestSocket socket(NETLINK_NETFILTER);
    require_success(socket.start_dump(request));
    bool any = false;
    while (!any) {
        if (const auto end = socket.continue_dump([&](const nlmsghdr&) { any = true; }, 1)) {
            require_success(*end);
            break;
        }
    }
    return any;
}

std::set<TableKey> active_tables(netlink::RequestSocket& socket) {
    std::set<TableKey> tables;
    const auto collect = [&](const nlmsghdr& message) {
        const auto attributes = netlink::AttributeList::after<nfgenmsg>(message);
        if ((attributes.big_endian(NFTA_TABLE_FLAGS).value_or(0) & NFT_TABLE_F_DORMANT) != 0) return;
        tables.emplace(netlink::header_of<nfgenmsg>(message).nfgen_family, attributes.text(NFTA_TABLE_NAME));
    };
    const netlink::Outcome outcome =
        socket.dump(netfilter_request(NFNL_SUBSYS_NFTABLES, NFT_MSG_GETTABLE), collect);
    if (outcome.error != EINVAL) require_success(outcome);  // EINVAL: a kernel without nftables
    return tables;
}

std::vector<std::string> devices_of(const netlink::AttributeList& hook) {
    std::vector<std::string> devices;
    hook.nested(NFTA_HOOK_DEVS).for_each([&](int type, netlink::Bytes name) {
        devices.emplace_back(name.begin(),
                             type == NFTA_DEVICE_NAME ? std::ranges::find(name, 0) : name.begin());
    });
    if (devices.empty()) devices.push_back(hook.text(NFTA_HOOK_DEV));
    return devices;
}

std::vector<BaseChain> base_chains(netlink::RequestSocket& socket) {
    std::vector<BaseChain> chains;
    const auto collect = [&](const nlmsghdr& message) {
        const auto attributes = netlink::AttributeList::after<nfgenmsg>(message);
        const netlink::AttributeList hook = attributes.nested(NFTA_CHAIN_HOOK);
        const auto number = hook.big_endian(NFTA_HOOK_HOOKNUM);
        if (!number) return;
        chains.push_back(
            {.table = {netlink::header_of<nfgenmsg>(message).nfgen_family, attributes.text(NFTA_CHAIN_TABLE)},
             .name = attributes.text(NFTA_CHAIN_NAME),
             .hook = *number,
             .drops = attributes.big_endian(NFTA_CHAIN_POLICY) != NF_ACCEPT,
             .translates = attributes.text(NFTA_CHAIN_TYPE) == "nat",
             .devices = devices_of(hook)});
    };
    require_success(socket.dump(netfilter_request(NFNL_SUBSYS_NFTABLES, NFT_MSG_GETCHAIN), collect,
                                [&] { chains.clear(); }));
    return chains;
}

// The fast path meets a bridge at the bridge's own interface, so frames cross a bridge's chains as they
// always do.
bool sees_forwarded_packets(const BaseChain& chain) {
    if (chain.table.first == NFPROTO_BRIDGE || firewall::family_keyword(chain.table.first).empty())
        return false;
    return chain.is_netdev() || (chain.hook != NF_INET_LOCAL_IN && chain.hook != NF_INET_LOCAL_OUT);
}

bool has_rules(const BaseChain& chain) {
    netlink::Message request = netfilter_request(NFNL_SUBSYS_NFTABLES, NFT_MSG_GETRULE, chain.table.first);
    request.put_text(NFTA_RULE_TABLE, chain.table.second).put_text(NFTA_RULE_CHAIN, chain.name);
    return yields_any(std::move(request));
}

}  // namespace

Findings check_nftables() {
    netlink::RequestSocket socket(NETLINK_NETFILTER);
    const std::set<TableKey> tables = active_tables(socket);
    if (tables.empty()) return {};

    Findings findings;
    for (const BaseChain& chain : base_chains(socket)) {
        if (!tables.contains(chain.table)) continue;
        const auto family = netlink::family_of(chain.table.first);
        if (chain.translates) {
            findings.nat_hooks.insert(
                {family.value_or(net::Family::ipv4), family.value_or(net::Family::ipv6)});
        }
        if (!sees_forwarded_packets(chain) || (!chain.drops && !has_rules(chain))) continue;
        Obstacle obstacle = firewall_obstacle(
            family,
            fmt::format("the nftables chain \"{} {} {}\" has {}", firewall::family_keyword(chain.table.first),
                        net::printable(chain.table.second), net::printable(chain.name),
                        chain.drops ? "a drop policy" : "rules"));
        if (!chain.is_netdev()) obstacle.way_past = Obstacle::WayPast::by_judgement;
        for (const std::string& device : chain.devices) {
            obstacle.interface = device;
            obstacle.outbound = !device.empty() && chain.is_netdev() && chain.hook == NF_NETDEV_EGRESS;
            findings.obstacles.push_back(obstacle);
        }
    }
    return findings;
}

bool concerns_nftables(const nlmsghdr& event) {
    // Tables, chains and rules come first in the numbering. Sets matter only through a rule.
    return NFNL_MSG_TYPE(event.nlmsg_type) <= NFT_MSG_DELRULE ||
           NFNL_MSG_TYPE(event.nlmsg_type) > NFT_MSG_GETOBJ_RESET;
}

Findings check_translated_connections(const std::set<net::Family>& families) {
    Findings findings;
    for (const net::Family family : families) {
        const auto any_with = [&](std::uint32_t status) {
            netlink::Message request =
                netfilter_request(NFNL_SUBSYS_CTNETLINK, IPCTNL_MSG_CT_GET, netlink::af_of(family));
            request.put(CTA_STATUS, htonl(status)).put(CTA_STATUS_MASK, htonl(status));
            return yields_any(std::move(request));
        };
        if (!any_with(IPS_SRC_NAT) && !any_with(IPS_DST_NAT)) continue;
        findings.obstacles.push_back({Obstacle::Reason::firewall, family,
                                      "connections that a NAT rule translated are still open",
                                      "wait for them to end, or delete the NAT table"});
        findings.obstacles.back().way_past = Obstacle::WayPast::by_permit;
    }
    return findings;
}

}  // namespace xbabel::fastpath
