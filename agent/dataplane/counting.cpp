#include "counting.hpp"

#include <algorithm>
#include <array>

namespace xbabel::dataplane {
namespace {

// These are label values of a metric, so they do not change.
constexpr auto reason_names = std::to_array<std::pair<XbReason, std::string_view>>({
    {XB_FORWARD, ""},
    {XB_LEASE_EXPIRED, "lease_expired"},
    {XB_UNKNOWN_DEVICE, "unknown_interface"},
    {XB_NOT_IP, "not_ip"},
    {XB_VLAN, "vlan"},
    {XB_OTHER_MAC, "other_mac"},
    {XB_MALFORMED, "malformed"},
    {XB_OPTIONS, "options"},
    {XB_SPECIAL_ADDRESS, "special_address"},
    {XB_HOP_LIMIT, "hop_limit"},
    {XB_LOCAL, "local"},
    {XB_NO_ROUTE, "no_route"},
    {XB_REJECT_ROUTE, "reject_route"},
    {XB_KERNEL_ROUTE, "kernel_route"},
    {XB_TABLE_FULL, "table_full"},
    {XB_NO_NEIGHBOUR, "no_neighbour"},
    {XB_TOO_BIG, "too_big"},
    {XB_SAME_DEVICE, "same_interface"},
    {XB_RP_FILTER, "rp_filter"},
    {XB_LINK_DOWN, "link_down"},
    {XB_NO_TRANSMIT, "no_transmit"},
    {XB_NO_MEMORY, "no_memory"},
    {XB_FIREWALL, "firewall"},
    {XB_POLICY_RULE, "policy_rule"},
    {XB_IPSEC, "ipsec"},
    {XB_FORWARDING_OFF, "forwarding_off"},
    {XB_DISABLED, "disabled"},
    {XB_UNSUPPORTED, "unsupported"},
    {XB_DOUBT, "doubt"},
    {XB_NO_PERMIT, "no_permit"},
});
static_assert(reason_names.size() == XB_REASONS && std::ranges::is_sorted(reason_names));

}  // namespace

std::string_view name_of(XbReason reason) { return reason_names.at(reason).second; }

}  // namespace xbabel::dataplane
