// Decides, without I/O, what the fast path may do on one link.
#pragma once

#include "plan/stacking.hpp"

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
    ByFamily<Surroundings> around;

    bool is_listed() const { return settings && settings->mode != dataplane::Mode::off; }
};

struct HookChoice {
    dataplane::Mode mode = dataplane::Mode::off;  // never automatic
    std::string reason;
};

// The programs that a link is to have.
struct Programs {
    dataplane::Mode mode = dataplane::Mode::off;
    bool learner = false;

    friend bool operator==(const Programs&, const Programs&) = default;
};

// What came of attaching them.
struct Attachment {
    dataplane::Hook::State state;
    std::string xdp_refusal;  // the driver's words
    Programs asked;

    friend bool operator==(const Attachment&, const Attachment&) = default;
};

struct LinkPlan {
    std::string name;  // outside text
    dataplane::Device device;
    bool wants_device = false;
    bool has_device = false;  // there is room for it
    Programs programs;
    std::vector<Obstacle> obstacles;  // the link's own
    std::string_view hook = "off";    // that forwards now
    std::string reason;
    bool can_accelerate = false;  // some packets that arrive on the link, given a program there
    bool has_learner = false;

    bool is_entrance() const { return hook != "off" && has_device; }
    bool uses(dataplane::Offload offload) const {
        return device.ipv4.offload == offload || device.ipv6.offload == offload;
    }
};

// Whether the MTU allows frames that the driver cannot give to XDP.
bool exceeds_one_buffer(const LinkSituation& situation);
// For an Ethernet link whose "dataplane" is "auto" or "xdp".
HookChoice choose_xdp_or_tc(const LinkSituation& situation);
// Why an attached XDP program must leave everything to tc.
std::optional<std::string> xdp_must_yield(const LinkSituation& situation,
                                          const dataplane::Hook::State& state);
bool xdp_may_transmit(const LinkSituation& situation, const dataplane::Hook::State& state);

HookChoice choose_hook(const LinkSituation& situation);

// `shared` are the obstacles that do not come from the link itself.
LinkPlan plan_link(const LinkSituation& situation, const Attachment& attachment,
                   std::span<const Obstacle> shared, bool has_bypass);

}  // namespace xbabel::fastpath
