#include "xbabel/kernel/rule_order.hpp"

#include <linux/fib_rules.h>
#include <linux/rtnetlink.h>

#include "xbabel/kernel/route.hpp"

namespace xbabel::kernel {
namespace {

std::optional<TableVisit> visit_of(const nlmsghdr& message, const net::Address& dst,
                                   const std::optional<net::Address>& src) {
    const auto header = netlink::header_of<fib_rule_hdr>(message);
    const auto attributes = netlink::AttributeList::after<fib_rule_hdr>(message);
    if (header.family != netlink::af_of(dst.family()) || header.action != FR_ACT_TO_TBL ||
        attributes.get<std::uint8_t>(FRA_PROTOCOL) == own_protocol)
        return std::nullopt;

    TableVisit visit{attributes.get<std::uint32_t>(FRA_TABLE).value_or(header.table),
                     attributes.get<std::uint32_t>(FRA_PRIORITY).value_or(0),
                     header.tos == 0 && (src || header.src_len == 0),
                     attributes.get<int>(FRA_SUPPRESS_PREFIXLEN).value_or(-1)};
    attributes.for_each([&](int type, netlink::Bytes /*value*/) {
        constexpr std::array known{FRA_TABLE, FRA_PRIORITY, FRA_PROTOCOL, FRA_SUPPRESS_PREFIXLEN,
                                   FRA_DST,   FRA_SRC};
        if (std::find(known.begin(), known.end(), type) == known.end()) visit.is_certain = false;
    });
    const auto admits = [&](int type, unsigned length, const net::Address& address) {
        return net::Prefix(attributes.address(type, dst.family()).value_or(address), length)
            .contains(address);
    };
    const bool inverted = (header.flags & FIB_RULE_INVERT) != 0;
    if (!admits(FRA_DST, header.dst_len, dst) || (src && !admits(FRA_SRC, header.src_len, *src))) {
        visit.is_certain = true;
        return inverted ? std::optional(visit) : std::nullopt;
    }
    return inverted && visit.is_certain ? std::nullopt : std::optional(visit);
}

}  // namespace

std::vector<TableVisit> tables_visited(const net::Address& dst, const std::optional<net::Address>& src) {
    std::vector<TableVisit> visits;
    const netlink::Outcome outcome = netlink::RequestSocket().dump(
        netlink::Message(RTM_GETRULE, 0, fib_rule_hdr{.family = netlink::af_of(dst.family())}),
        [&](const nlmsghdr& message) {
            if (const auto visit = visit_of(message, dst, src)) visits.push_back(*visit);
        },
        [&] { visits.clear(); });
    if (!outcome || visits.empty()) return {{main_table}};
    return visits;
}

}  // namespace xbabel::kernel
