#include "apply/hooks.hpp"

#include <linux/rtnetlink.h>
#include <spdlog/spdlog.h>

#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {
namespace {

// Attaching holds the RTNL lock for an RCU grace period, 10 ms or more. Routes need that lock too.
constexpr std::chrono::milliseconds attach_slice{25};

netlink::Message xdp_request(std::uint32_t ifindex, int program, std::uint32_t flags) {
    netlink::Message message(RTM_SETLINK, 0, ifinfomsg{.ifi_index = static_cast<int>(ifindex)});
    message.nest(IFLA_XDP,
                 [&] { message.put(IFLA_XDP_FD, program).put(IFLA_XDP_FLAGS, flags | XDP_FLAGS_DRV_MODE); });
    return message;
}

// A BPF link reports a bare errno. This repeats a failed native attachment over netlink, for the driver's own
// words.
std::string explain_xdp_refusal(std::uint32_t ifindex, int program) {
    netlink::RequestSocket socket;
    const netlink::Outcome outcome =
        socket.request(xdp_request(ifindex, program, XDP_FLAGS_UPDATE_IF_NOEXIST));
    if (outcome) socket.request(xdp_request(ifindex, -1, 0));
    return net::printable(outcome.detail);
}

}  // namespace

Hooks::Progress Hooks::apply(const Machine& machine, bool only_verifies) {
    // A link that moved to another namespace would take its programs along.
    std::erase_if(to_verify_, [&](std::uint32_t index) {
        if (machine.links.contains(index)) return false;
        if (attachments_.erase(index) != 0) hooks_.extract(index).mapped().hook.detach({});
        return true;
    });
    Progress progress;
    const auto deadline = std::chrono::steady_clock::now() + attach_slice;
    for (const auto& [index, wanted] : plan_.links) {
        if (only_verifies && !to_verify_.contains(index)) continue;
        const auto link = machine.links.find(index);
        if (link == machine.links.end() || link->second.version > plan_.version) continue;
        const bool verifies = to_verify_.erase(index) != 0;
        const auto known = attachments_.find(index);
        const bool is_hooked = known != attachments_.end();
        if (wanted == (is_hooked ? known->second.asked : Programs())) {
            if (!is_hooked || !verifies) continue;
        } else if (!progress.changed.empty() && std::chrono::steady_clock::now() >= deadline) {
            progress.more = true;
            continue;
        }
        const TrafficControl tc = tc_.read(index);
        if (!tc.readable) continue;
        const Attachment before = is_hooked ? known->second : Attachment();
        attach(link->second.link, wanted, tc.filters);
        const Attachment after = attachments_.contains(index) ? attachments_[index] : Attachment();
        if (after.state.classic != before.state.classic) tc_.forget_qdiscs();
        if (after != before) progress.changed.push_back(index);
    }
    return progress;
}

void Hooks::attach(const kernel::Link& link, Programs wanted, const dataplane::ClassicFilters& filters) {
    if (wanted.mode == dataplane::Mode::off) {
        hooks_.extract(link.index).mapped().hook.detach(filters);
        attachments_.erase(link.index);
        return;
    }
    auto& [hook, before] = hooks_.try_emplace(link.index, Hooked{{pins_, link.index}, link}).first->second;
    if (before.mtu != link.mtu || before.generic_xdp != link.generic_xdp ||
        (before.xdp_program != 0 && link.xdp_program == 0))
        hook.allow_xdp_retry();
    before = link;

    const int earlier_refusal = hook.state().xdp_error;
    dataplane::Programs programs = plan_.descriptors;
    if (!wanted.learner) programs.learner = -1;
    const unsigned displaced = hook.attach(programs, wanted.mode == dataplane::Mode::xdp, filters);
    Attachment& attachment = attachments_[link.index];
    attachment.asked = wanted;
    attachment.state = hook.state();
    // The programs of a link that is being deleted go before its event arrives.
    if (displaced != 0 && attachment.state.tc_error != ENODEV) {
        repairs_ += displaced;
        spdlog::warn("{}: something removed xbabel's program; attaching it again", net::printable(link.name));
    }
    if (attachment.state.xdp_error != 0 && earlier_refusal == 0)
        attachment.xdp_refusal = explain_xdp_refusal(link.index, programs.xdp);
}

void Hooks::swap(dataplane::Programs programs) {
    plan_.descriptors = {programs.xdp, programs.tc, plan_.descriptors.learner};
    for (auto& [index, each] : hooks_) each.hook.swap(programs);
}

void Hooks::allow_xdp_retries() {
    for (auto& [index, each] : hooks_) each.hook.allow_xdp_retry();
}

void Hooks::detach_all() {
    tc_.forget_qdiscs();
    for (auto& [index, each] : hooks_) each.hook.detach(tc_.read(index).filters);
    hooks_.clear();
    attachments_.clear();
}

void remove_hooks(const kernel::LinkMap& links, const dataplane::Pins& pins,
                  const std::function<bool(std::uint32_t)>& keep) {
    TcReader tc;
    std::set<std::uint32_t> indexes = pins.interfaces();
    for (const auto& [index, link] : links) indexes.insert(index);
    for (const std::uint32_t index : indexes) {
        if (!keep || !keep(index)) dataplane::Hook(pins, index).detach(tc.read(index).filters);
    }
}

}  // namespace xbabel::fastpath
