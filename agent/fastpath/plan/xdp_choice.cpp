// Where XDP is safe: whether a link gets the program, and whether that may then take and send frames there.
#include <algorithm>

#include "plan/link.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {
namespace {

// A page, less the room around a frame. Most drivers refuse a larger MTU under XDP, but virtio-net takes it
// and loses the frames.
constexpr std::uint32_t max_single_buffer_mtu = 3400;

// A NIC that strips tags hides them from XDP. That is harmless while it lets no tagged frame in. A
// macvlan opens the filter as well, for the VLANs on top of it.
bool may_hide_tags(const LinkSituation& situation) {
    const NicDriver& driver = situation.facts.driver;
    return driver.strips_vlan_tags &&
           (!driver.filters_vlan_tags || situation.link.promiscuous || !situation.stacked_kinds.empty());
}

std::string tag_remedy(const kernel::Link& link) {
    return fmt::format("`ethtool -K {} rxvlan off` changes that", net::printable(link.name));
}

// Why "auto" gives a NIC tc. What can change from one moment to the next is left to xdp_must_yield(), as
// attaching may reset the NIC.
std::optional<std::string> drawback_of_xdp(const LinkSituation& situation) {
    const NicDriver& driver = situation.facts.driver;
    const std::string name = net::printable(driver.name);
    if (!driver.xdp_redirects) return fmt::format("the driver {} is not known to have native XDP", name);
    if (!driver.swaps_in_place)
        return fmt::format("the driver {} may reset the NIC whenever an XDP program is replaced", name);
    if (!driver.multi_buffer) {
        return fmt::format(
            "the driver {} has no jumbo frames under XDP; if none are needed, set \"dataplane\": \"xdp\"",
            name);
    }
    if (driver.strips_vlan_tags && !driver.filters_vlan_tags)
        return "the NIC hides VLAN tags from XDP; " + tag_remedy(situation.link);
    return std::nullopt;
}

}  // namespace

bool exceeds_one_buffer(const LinkSituation& situation) {
    const NicDriver& driver = situation.facts.driver;
    return driver.xdp_redirects && !driver.multi_buffer && situation.link.mtu > max_single_buffer_mtu;
}

HookChoice choose_xdp_or_tc(const LinkSituation& situation) {
    using dataplane::Mode;
    const kernel::Link& link = situation.link;
    const NicDriver& driver = situation.facts.driver;
    const std::string name = net::printable(driver.name);
    const bool is_asked_for = situation.settings->mode == Mode::xdp;
    if (exceeds_one_buffer(situation)) {
        // Linux 6.1's virtio-net refuses to let go of a program at this MTU, but the kernel forgets it all
        // the same. Nothing could remove it then.
        if (link.xdp_program != 0 && (is_asked_for || situation.facts.inherits_xdp))
            return {Mode::xdp, "XDP cannot be removed at this MTU"};
        return {Mode::tc, fmt::format("the driver {} has no jumbo frames under XDP", name)};
    }
    if (is_asked_for) return {Mode::xdp, "\"dataplane\" is \"xdp\""};
    if (!link.kind.empty())
        return {Mode::tc, fmt::format("XDP gains nothing on a {} device", net::printable(link.kind))};
    const auto drawback = drawback_of_xdp(situation);
    if (!drawback) return {Mode::xdp, fmt::format("the driver {} has native XDP", name)};
    // virtio-net needs no reset, and must be rid of the program before its MTU is raised.
    if (situation.facts.inherits_xdp && driver.swaps_in_place && driver.name != "virtio_net")
        return {Mode::xdp,
                "the last run's XDP stays until the link goes down, as removing it may reset the NIC"};
    return {Mode::tc, *drawback};
}

std::optional<std::string> xdp_must_yield(const LinkSituation& situation,
                                          const dataplane::Hook::State& state) {
    if (situation.facts.tc.filters.others_ingress || state.programs_ahead != 0) {
        return "other tc programs must see each packet first";
    }
    if (!situation.facts.driver.xdp_redirects) return "the driver is not known to redirect XDP frames";
    const bool obeyed =
        situation.settings->mode == dataplane::Mode::xdp && !situation.stacked_kinds.contains("vlan");
    if (may_hide_tags(situation) && !obeyed) {
        return "the NIC hides VLAN tags from XDP; " + tag_remedy(situation.link);
    }
    return std::nullopt;
}

bool xdp_may_transmit(const LinkSituation& situation, const dataplane::Hook::State& state) {
    const TrafficControl& tc = situation.facts.tc;
    const auto is_foreign = [&](std::uint32_t program) { return program != state.learner_id; };
    if (!tc.readable || tc.has_shaper || tc.filters.others_egress ||
        std::ranges::any_of(situation.facts.egress_programs, is_foreign))
        return false;
    if (situation.settings && situation.settings->mode == dataplane::Mode::tc) return false;
    // Most drivers make their XDP queues only for a program of their own. A veth depends on its peer instead,
    // and the kernel's answer covers that.
    return situation.facts.driver.xdp_transmits && (state.xdp || situation.link.kind == "veth");
}

}  // namespace xbabel::fastpath
