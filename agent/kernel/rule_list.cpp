#include "xbabel/kernel/rule_list.hpp"

#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>
#include <sys/socket.h>

#include <utility>

#include "xbabel/kernel/route.hpp"

namespace xbabel::kernel {
namespace {

RuleSelectors selectors_of(const fib_rule_hdr& header, const netlink::AttributeList& attributes) {
    RuleSelectors selectors{header.dst_len, header.src_len, header.tos,
                            (header.flags & FIB_RULE_INVERT) != 0};
    attributes.for_each([&](int type, netlink::Bytes value) {
        constexpr std::array others{
            FRA_PRIORITY,         FRA_PROTOCOL,          FRA_TABLE, FRA_GOTO, FRA_FLOW, FRA_PAD,
            FRA_SUPPRESS_IFGROUP, FRA_SUPPRESS_PREFIXLEN};
        if (std::find(others.begin(), others.end(), type) == others.end())
            selectors.attributes[type].assign(value.begin(), value.end());
    });
    return selectors;
}

}  // namespace

netlink::Outcome read_rule_list(netlink::RequestSocket& socket, RuleList& list) {
    std::optional<std::uint32_t> last_foreign;
    const auto collect = [&](const nlmsghdr& message) {
        const auto header = netlink::header_of<fib_rule_hdr>(message);
        if (header.family != AF_INET) return;
        const auto attributes = netlink::AttributeList::after<fib_rule_hdr>(message);
        const auto priority = attributes.get<std::uint32_t>(FRA_PRIORITY).value_or(0);
        const auto table = attributes.get<std::uint32_t>(FRA_TABLE).value_or(header.table);
        auto suppress_length = attributes.get<std::uint32_t>(FRA_SUPPRESS_PREFIXLEN);
        if (suppress_length == UINT32_MAX) suppress_length.reset();

        if (attributes.get<std::uint8_t>(FRA_PROTOCOL) != own_protocol) {
            if (const auto run = list.own.find(priority); run != list.own.end()) run->second.overtaken = true;
            const bool is_first = std::exchange(last_foreign, priority) != priority;
            if (header.action != FR_ACT_TO_TBL) return;
            list.lookups.push_back({priority, table, selectors_of(header, attributes), suppress_length,
                                    is_first,
                                    attributes.has(FRA_FLOW) || attributes.has(FRA_SUPPRESS_IFGROUP)});
        } else if (header.action == FR_ACT_GOTO) {
            list.own[priority].rules.push_back({.skipped = selectors_of(header, attributes)});
        } else {
            const auto src =
                attributes.address(FRA_SRC, net::Family::ipv4).value_or(net::Address(net::Family::ipv4));
            list.own[priority].rules.push_back({table, {src, header.src_len}, suppress_length});
        }
    };
    return socket.dump(netlink::Message(RTM_GETRULE, 0, fib_rule_hdr{.family = AF_INET}), collect, [&] {
        list = {};
        last_foreign.reset();
    });
}

netlink::Message rule_message(int type, std::uint32_t priority, const OwnRule& rule) {
    fib_rule_hdr header{
        .family = AF_INET, .src_len = static_cast<std::uint8_t>(rule.src.length()), .action = FR_ACT_TO_TBL};
    if (rule.skipped) {
        header.dst_len = rule.skipped->dst_length;
        header.src_len = rule.skipped->src_length;
        header.tos = rule.skipped->tos;
        header.flags = rule.skipped->inverted ? FIB_RULE_INVERT : 0;
        header.action = FR_ACT_GOTO;
    }
    netlink::Message message(type, type == RTM_NEWRULE ? NLM_F_CREATE : 0, header);
    message.put(FRA_PRIORITY, priority).put(FRA_PROTOCOL, own_protocol);
    if (rule.skipped) {
        message.put(FRA_GOTO, priority + 1);
        for (const auto& [attribute, value] : rule.skipped->attributes) message.put_bytes(attribute, value);
        return message;
    }
    message.put(FRA_TABLE, rule.table);
    if (!rule.src.is_any()) message.put(FRA_SRC, rule.src.address());
    if (rule.suppress_length) message.put(FRA_SUPPRESS_PREFIXLEN, *rule.suppress_length);
    return message;
}

}  // namespace xbabel::kernel
