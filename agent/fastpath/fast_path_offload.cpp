// How the fast path starts, drives and stops flow offload.
#include <spdlog/spdlog.h>

#include "flow_offload.hpp"
#include "link_manager.hpp"
#include "xbabel/fastpath/fast_path.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {

// The forwarding programs are built for one table of permits or for none, so they are loaded again with it.
void FastPath::load_offload() {
    offload_failure_.reset();
    if (config_.flow_offload.use == config::OffloadSettings::Use::off) return;
    try {
        auto offload = std::make_unique<FlowOffload>(links_, config_);
        if (dataplane_) {
            dataplane_->set_flow_table(&offload->table());
        } else {
            dataplane_ = std::make_unique<dataplane::Dataplane>(dataplane::Options(), &offload->table());
        }
        offload_ = std::move(offload);
    } catch (const std::system_error& error) {
        offload_failure_ = {.detail = "flow offload cannot start: " + net::printable(error.what()),
                            .remedy = "correct that and reload, or set \"flow_offload\": \"off\""};
        spdlog::warn("{}", offload_failure_->detail);
    }
}

void FastPath::unload_offload() {
    if (!offload_) return;
    manager_->set_offload(-1, nullptr);
    offload_->hand_back();
    try {
        dataplane_->set_flow_table(nullptr);
    } catch (const std::system_error& error) {
        spdlog::warn("the table of permits keeps its memory until a restart: {}",
                     net::printable(error.what()));
    }
    offload_.reset();
}

// Ports are planned by a judgement before it is approved, so no packet is exempt under rules that need
// permits.
void FastPath::work_on_offload() {
    if (!offload_) return;
    const FlowOffload::Events events = offload_->process();
    if (events.judged) manager_->set_offload(offload_->table().learner(), offload_->rules());
    if (manager_->take_offload_change())
        offload_->ports_changed(manager_->uses(dataplane::Offload::by_kernel_route));
    if (events.judged) offload_->approve();
    if (events.judged || events.more) work_soon();
}

const dataplane::FlowTable* FastPath::flow_table() const { return offload_ ? &offload_->table() : nullptr; }

void FastPath::add_offload_status(Status& status) const {
    if (config_.flow_offload.use == config::OffloadSettings::Use::off) {
        for (Obstacle& each : status.obstacles) {
            if (each.way_past != Obstacle::WayPast::none)
                each.remedy =
                    "set \"flow_offload\": \"auto\" to accelerate established connections, or " + each.remedy;
        }
        return;
    }
    if (!offload_ || !offload_->read_error().empty()) {
        status.flow_offload = "unavailable";
        if (offload_failure_) status.obstacles.push_back(*offload_failure_);
        if (offload_)
            status.obstacles.push_back(
                {.detail = "flow offload cannot read the ruleset: " + offload_->read_error(),
                 .remedy = "none is needed if it changes less often; xbabel tries again"});
        if (status.state == "active") status.state = "partial";
        return;
    }
    const bool any_open = std::ranges::any_of(
        manager_->managed(), [](const auto& each) { return each.second.plan.can_accelerate; });
    const bool held_back = std::ranges::any_of(
        status.obstacles, [](const Obstacle& each) { return each.reason == Obstacle::Reason::firewall; });
    if (!offload_->is_approved() || !manager_->is_settled()) {
        status.flow_offload = "judging";
    } else {
        status.flow_offload = !any_open ? "blocked" : held_back ? "partial" : "allowed";
    }
}

}  // namespace xbabel::fastpath
