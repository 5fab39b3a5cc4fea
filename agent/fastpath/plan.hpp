// Decides, without I/O, what the fast path may do on one link.
#pragma once

#include "stacking.hpp"
#include "xbabel/dataplane/hook.hpp"
#include "xbabel/fastpath/obstacle.hpp"

namespace xbabel::fastpath {

// What the rest of the machine means for the packets of one family that arrive on a link.
struct Surroundings {
    dataplane::Offload offload = dataplane::Offload::none;  // that the ruleset allows
    bool has_nat = false;
    bool routed_otherwise = false;  // than by one plain route of the main table
};

struct LinkSituation {
    kernel::Link link;
    LinkFacts facts;
    // None for a link that the configuration does not name. It gets no program, but packets may leave by it.
    std::optional<dataplane::LinkSettings> settings;
    std::set<std::string> stacked_kinds;  // of the links on top of it, as stacking_of() gives them
    ExitLimits exit;                      // its own, and those of the links beneath it
    bool has_egress_programs = false;
    bool inherits_xdp = false;  // an earlier run attached it, and the link has been running ever since
    Surroundings ipv4;
    Surroundings ipv6;
};

struct HookChoice {
    dataplane::Mode mode = dataplane::Mode::off;  // never automatic
    std::string reason;
};

struct PortPlan {
    dataplane::Port port;
    std::vector<Obstacle> obstacles;  // the link's own
    std::string_view hook = "off";
    std::string reason;
    bool can_accelerate = false;  // some packets that arrive on the link, given a program there

    bool uses(dataplane::Offload offload) const {
        return port.ipv4.offload == offload || port.ipv6.offload == offload;
    }
};

struct Attachment {
    dataplane::Hook::State state;
    std::string xdp_refusal;  // the driver's words
};

dataplane::ClassicFilters classic_filters(const TrafficControl& tc);

HookChoice choose_hook(const LinkSituation& situation);

// `shared` are the obstacles that do not come from the link itself.
PortPlan plan_port(const LinkSituation& situation, const Attachment& attachment,
                   std::span<const Obstacle> shared, bool has_bypass);

}  // namespace xbabel::fastpath
