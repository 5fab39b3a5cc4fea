#include "plan/link.hpp"

#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {
namespace {

using dataplane::Admission;
using dataplane::Mode;

// Why no program belongs on the link, and the remedy.
std::optional<Obstacle> unfit_link(const LinkSituation& situation) {
    const kernel::Link& link = situation.link;
    const auto obstacle = [&](std::string detail, std::string remedy) {
        return Obstacle{Obstacle::Reason::link_type, std::nullopt, std::move(detail), std::move(remedy),
                        link.name};
    };
    const std::string turn_off = "set \"dataplane\": \"off\" for this interface";
    if (link.master_kind == "vrf") return obstacle("it is in a VRF, which has its own table", turn_off);
    if (link.master != 0) {
        const std::string kind = link.master_kind.empty() ? "device" : net::printable(link.master_kind);
        return obstacle(fmt::format("it is a port of a {}", kind),
                        fmt::format("name the {} in \"interfaces\" instead of its port", kind));
    }
    if (!is_plain_link(link)) {
        const std::string kind =
            link.kind.empty() ? fmt::format("type {}", link.hardware_type) : net::printable(link.kind);
        return obstacle(fmt::format("only the kernel can forward on this kind of link ({})", kind), turn_off);
    }
    for (const std::string& kind : situation.stacked_kinds) {
        if (!leaves_frames_alone(kind)) {
            return obstacle(fmt::format("a link on top of it may take its frames ({})", net::printable(kind)),
                            "name that link in \"interfaces\" instead, or " + turn_off);
        }
    }
    return std::nullopt;
}

void add_sysctl_obstacles(const LinkSituation& situation, net::Family family,
                          std::vector<Obstacle>& obstacles) {
    const bool ipv4 = family == net::Family::ipv4;
    const IpSettings& ip = ipv4 ? situation.facts.ipv4 : situation.facts.ipv6;
    if (!ip.enabled) return;
    if (!ip.forwarding) {
        const std::string interface = ip.forwarding_anywhere ? situation.link.name : "";
        obstacles.push_back({Obstacle::Reason::forwarding_off, family,
                             fmt::format("{} forwarding is off", ipv4 ? "IPv4" : "IPv6"),
                             fmt::format("run `sysctl net/{}/conf/{}/forwarding=1`", net::name_of(family),
                                         interface.empty() ? "all" : net::printable(interface)),
                             interface});
    }
    if (!ip.unsupported.empty()) {
        obstacles.push_back({Obstacle::Reason::sysctl, family, ip.unsupported + " is on",
                             fmt::format("run `sysctl {}=0`", ip.unsupported)});
    }
}

// These also hold for a link that the configuration does not name.
std::vector<Obstacle> exit_obstacles(const LinkSituation& situation) {
    const std::string& name = situation.link.name;
    std::vector<Obstacle> obstacles;
    if (!situation.exit.refusal.empty()) {
        obstacles.push_back({Obstacle::Reason::link_type, std::nullopt,
                             "packets that leave here need their route, as " + situation.exit.refusal,
                             "none is needed: the kernel sends them", name, true});
    }
    if (situation.facts.ipv4.accepts_redirects && situation.facts.ipv4.forwarding_anywhere) {
        obstacles.push_back(
            {Obstacle::Reason::sysctl, net::Family::ipv4,
             "ICMP redirects can change the routes that lead here",
             fmt::format(
                 "run `sysctl net/ipv4/conf/all/accept_redirects=0 net/ipv4/conf/{}/accept_redirects=0`",
                 net::printable(name)),
             name, true});
    }
    return obstacles;
}

std::vector<Obstacle> own_obstacles(const LinkSituation& situation, const dataplane::Hook::State& state) {
    if (auto unfit = unfit_link(situation)) return {std::move(*unfit)};
    std::vector<Obstacle> obstacles = exit_obstacles(situation);
    if (!situation.facts.sysctls_readable) {
        obstacles.push_back(
            {.detail = "cannot read /proc/sys/net", .remedy = "mount /proc; read-only is enough"});
    }
    if (!situation.facts.tc.readable) {
        obstacles.push_back({.detail = "cannot read the tc filters",
                             .remedy = "allow netlink sockets",
                             .interface = situation.link.name});
    }
    add_sysctl_obstacles(situation, net::Family::ipv4, obstacles);
    add_sysctl_obstacles(situation, net::Family::ipv6, obstacles);
    if (state.xdp && exceeds_one_buffer(situation)) {
        obstacles.push_back({Obstacle::Reason::hook, std::nullopt,
                             "the MTU was raised under XDP, and the driver loses jumbo frames",
                             "lower the MTU, set \"dataplane\": \"tc\" and reload, and then raise it again",
                             situation.link.name});
    }
    if (state.tc_error != 0) {
        obstacles.push_back(
            {Obstacle::Reason::hook, std::nullopt,
             state.tc_error == EAGAIN
                 ? "the tc filter is missing, and will be added again"
                 : "cannot attach to tc: " + netlink::Outcome{state.tc_error}.to_string(),
             remedy_for(state.tc_error,
                        "xbabel needs CAP_NET_ADMIN, the modules sch_ingress and cls_bpf, and priority 65535 "
                        "in a filter block that is not shared"),
             situation.link.name});
    }
    return obstacles;
}

Admission admission_for(const Obstacle& obstacle, bool has_bypass) {
    using enum Obstacle::Reason;
    if (obstacle.reason == firewall) return has_bypass ? Admission::bypass_only : Admission::firewall;
    if (obstacle.reason == policy_rule) return Admission::policy_rule;
    if (obstacle.reason == doubt) return Admission::doubt;
    if (obstacle.reason == ipsec) return Admission::ipsec;
    return obstacle.reason == forwarding_off ? Admission::forwarding_off : Admission::unsupported;
}

// `way_past` is the dearest way that an obstacle on the ingress needs.
dataplane::Offload plan_offload(const Surroundings& around, Obstacle::WayPast way_past) {
    using dataplane::Offload;
    if (around.offload == Offload::none || way_past == Obstacle::WayPast::none) return Offload::none;
    if (around.offload == Offload::exempt && way_past == Obstacle::WayPast::by_judgement)
        return Offload::exempt;
    return way_past == Obstacle::WayPast::by_kernel_route || around.routed_otherwise
               ? Offload::by_kernel_route
               : Offload::by_permit;
}

dataplane::DeviceFamily plan_family(const LinkSituation& situation, net::Family family,
                                    std::span<const Obstacle> obstacles, bool has_bypass) {
    const kernel::Link& link = situation.link;
    const IpSettings& ip = family == net::Family::ipv4 ? situation.facts.ipv4 : situation.facts.ipv6;
    const Surroundings& around = situation.around[family];
    dataplane::DeviceFamily plan{.mtu = std::min(ip.mtu, situation.exit.mtu),
                                 .sends_redirects = ip.sends_redirects,
                                 .may_translate = around.has_nat};
    if (situation.settings && situation.settings->mode == Mode::off) {
        plan.ingress = plan.egress = Admission::disabled;
        return plan;
    }
    if (!ip.enabled || unfit_link(situation)) plan.ingress = plan.egress = Admission::unsupported;
    // Without ARP the kernel makes up the destination MAC.
    if (link.mac && !link.resolves_neighbours) plan.egress = Admission::unsupported;
    auto way_past =
        plan.ingress == Admission::accelerate ? Obstacle::WayPast::by_judgement : Obstacle::WayPast::none;
    for (const Obstacle& obstacle : obstacles) {
        if (!obstacle.concerns(family) || (!obstacle.interface.empty() && obstacle.interface != link.name))
            continue;
        Admission& admission = obstacle.outbound ? plan.egress : plan.ingress;
        if (admission <= Admission::bypass_only) admission = admission_for(obstacle, has_bypass);
        if (!obstacle.outbound) way_past = std::max(way_past, obstacle.way_past);
    }
    if (plan.ingress != Admission::accelerate) plan.offload = plan_offload(around, way_past);
    return plan;
}

dataplane::Urpf kernel_rp_filter(const LinkSituation& situation) {
    const int setting = situation.facts.ipv4.rp_filter;
    if (setting == 0) return dataplane::Urpf::off;
    return setting == 1 || !situation.link.ipv4() ? dataplane::Urpf::strict : dataplane::Urpf::loose;
}

std::string describe_hook(const LinkSituation& situation, const HookChoice& choice,
                          const Attachment& attachment) {
    const dataplane::Hook::State& state = attachment.state;
    std::string text = choice.reason;
    if (state.xdp_error != 0) {
        text = "native XDP was refused: " +
               netlink::Outcome{state.xdp_error, attachment.xdp_refusal}.to_string();
    } else if (const auto yielding = state.xdp ? xdp_must_yield(situation, state) : std::nullopt) {
        text = "XDP leaves all to tc: " + *yielding;
    }
    if (state.xdp && situation.link.kind.empty()) {
        if (xdp_may_transmit(situation, state))
            text += "; what XDP sends here skips the qdisc, unless \"dataplane\" is \"tc\"";
        if (!situation.facts.driver.swaps_in_place)
            text += "; a restart or a growing table may reset the NIC";
    }
    if (!state.tc) return state.xdp ? text : "no program is attached";
    if (state.programs_ahead != 0 || situation.facts.tc.filters.others_ingress) {
        text += "; runs after other tc programs, and gets only what they pass on";
    }
    if (state.programs_behind != 0) text += "; the tcx programs after it see only what it does not forward";
    return text;
}

}  // namespace

HookChoice choose_hook(const LinkSituation& situation) {
    const kernel::Link& link = situation.link;
    if (!situation.settings) return {Mode::off, "not in \"interfaces\""};
    if (situation.settings->mode == Mode::off) return {Mode::off, "\"dataplane\" is \"off\""};
    if (link.loopback) return {Mode::off, "nothing is forwarded from the loopback interface"};
    if (const auto unfit = unfit_link(situation)) return {Mode::off, unfit->detail};
    if (situation.settings->mode == Mode::tc) return {Mode::tc, "\"dataplane\" is \"tc\""};
    if (!link.mac) return {Mode::tc, "XDP needs an Ethernet header"};
    return choose_xdp_or_tc(situation);
}

LinkPlan plan_link(const LinkSituation& situation, const Attachment& attachment,
                   std::span<const Obstacle> shared, bool has_bypass) {
    const dataplane::Hook::State& state = attachment.state;
    const HookChoice choice = choose_hook(situation);
    const bool wanted = situation.is_listed() && !situation.link.loopback;

    // Devices are few, and none is spent on a link that can carry no routed packet.
    LinkPlan plan{.name = situation.link.name,
                  .wants_device = !situation.link.loopback && situation.link.master == 0,
                  .programs = {choice.mode},
                  .has_learner = state.learner};
    if (wanted) plan.obstacles = own_obstacles(situation, state);
    std::vector<Obstacle> all = wanted ? plan.obstacles : exit_obstacles(situation);
    all.insert(all.end(), shared.begin(), shared.end());
    plan.device = {.ifindex = situation.link.index,
                   .mac = situation.link.mac,
                   .running = situation.link.running,
                   .bridge = situation.link.kind == "bridge",
                   .xdp_receive = !state.xdp || !xdp_must_yield(situation, state),
                   .xdp_transmit = xdp_may_transmit(situation, state),
                   .tc_attached = state.tc,
                   .ipv4 = plan_family(situation, net::Family::ipv4, all, has_bypass),
                   .ipv6 = plan_family(situation, net::Family::ipv6, all, has_bypass),
                   .urpf = situation.settings ? situation.settings->urpf : dataplane::Urpf::off,
                   .rp_filter = kernel_rp_filter(situation),
                   .checks_source_by_mark = situation.facts.ipv4.checks_source_by_mark,
                   .keeps_priority = situation.facts.ipv4.keeps_priority,
                   .takes_priority_tags = !situation.stacked_kinds.contains(std::string(vlan_zero))};
    // A failure to attach is no reason to stop trying.
    plan.can_accelerate = choice.mode != Mode::off &&
                          (state.tc_error != 0 || plan.device.ipv4.is_open() || plan.device.ipv6.is_open());
    if (state.learner_error != 0) {
        plan.obstacles.push_back(
            {Obstacle::Reason::hook, std::nullopt,
             "connections that leave here are not offloaded, as nothing can be attached to the tc egress: " +
                 netlink::Outcome{state.learner_error}.to_string(),
             remedy_for(state.learner_error,
                        "before Linux 6.6 it needs a clsact qdisc, not an ingress qdisc, and priority 65535"),
             situation.link.name, true});
    }
    if (state.tc) plan.hook = "tc";
    if (state.xdp && plan.device.xdp_receive) plan.hook = "xdp";
    plan.reason = choice.mode == Mode::off ? choice.reason : describe_hook(situation, choice, attachment);
    if (plan.hook == "off" && plan.device.urpf != dataplane::Urpf::off)
        plan.reason += "; \"urpf\" has no effect";
    return plan;
}

}  // namespace xbabel::fastpath
