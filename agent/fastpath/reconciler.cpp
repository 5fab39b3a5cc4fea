#include "reconciler.hpp"

#include <spdlog/spdlog.h>

#include <algorithm>
#include <utility>

#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {
namespace {

std::optional<dataplane::LinkSettings> settings_in(const config::Config& config, const std::string& name) {
    const config::InterfaceEntry* named = config.find_interface(name);
    return named != nullptr ? std::optional(named->dataplane) : std::nullopt;
}

// Whether packets of offloaded connections may now pass where no program follows them.
bool sees_less(const Plan& before, const Plan& now) {
    const auto follows = [](const LinkPlan& link, net::Family family) {
        return link.is_entrance() && link.device.of(family).offload >= dataplane::Offload::by_permit;
    };
    return std::ranges::any_of(before.links, [&](const auto& each) {
        const auto link = now.links.find(each.first);
        return link != now.links.end() && std::ranges::any_of(both_families, [&](net::Family family) {
                   return follows(each.second, family) && !follows(link->second, family);
               });
    });
}

void log_hooks(const Plan& before, const Plan& now, const Installed& installed) {
    for (const auto& [index, link] : now.links) {
        const auto old = before.links.find(index);
        if (installed.attachments.contains(index) &&
            (old == before.links.end() || old->second.hook != link.hook || old->second.reason != link.reason))
            spdlog::info("{}: fast path {}: {}", net::printable(link.name), link.hook, link.reason);
    }
}

}  // namespace

Reconciler::Reconciler(const kernel::Links& links, const config::Config& config, std::function<void()> doubt)
    : links_(links), config_(config), pins_(config.pin_dir), survey_(links, pins_) {
    load_offload();
    if (!dataplane_) dataplane_ = std::make_unique<dataplane::Dataplane>();
    if (const auto problem = pins_.prepare()) {
        spdlog::warn("the kernel will forward while xbabel restarts, as programs cannot be pinned: {}",
                     *problem);
    } else {
        pins_.lock();
    }
    maps_.emplace(*dataplane_);
    hooks_.emplace(*dataplane_, pins_, survey_.tc(), installed_.attachments);
    self_check_.emplace(*dataplane_, survey_.machine(), plan_, std::move(doubt));
    advance_all_links();
}

// The forwarding programs are built for one table of permits or for none, so they are loaded again with it.
void Reconciler::load_offload() {
    offload_failure_.reset();
    if (config_.flow_offload.use == config::OffloadSettings::Use::off) return;
    try {
        // Release 0.1.0 pinned its programs, but not its table.
        std::error_code absent;
        if (!keeper_)
            keeper_.emplace(!installed_.is_started && !pins_.interfaces().empty() &&
                            !std::filesystem::exists(pins_.flow_table(), absent));
        offload_ = std::make_unique<FlowOffload>(config_.flow_offload.flows, *keeper_);
        survey_.judge_ruleset_for(&offload_->table());
        if (dataplane_) {
            dataplane_->set_flow_table(&offload_->table());
        } else {
            dataplane_ = std::make_unique<dataplane::Dataplane>(dataplane::Options(), &offload_->table());
        }
        if (installed_.is_started) offload_->table().pin(pins_.flow_table());
    } catch (const std::system_error& error) {
        survey_.judge_ruleset_for(nullptr);
        offload_.reset();
        offload_failure_ = {.detail = "flow offload cannot start: " + net::printable(error.what()),
                            .remedy = "correct that and reload, or set \"flow_offload\": \"off\""};
        spdlog::warn("{}", offload_failure_->detail);
    }
}

void Reconciler::unload_offload() {
    if (!offload_) return;
    survey_.judge_ruleset_for(nullptr);
    plan_and_write();
    offload_->hand_back();
    if (installed_.is_started) pins_.remove_flow_table();
    try {
        dataplane_->set_flow_table(nullptr);
    } catch (const std::system_error& error) {
        spdlog::warn("the table of permits keeps its memory until a restart: {}",
                     net::printable(error.what()));
    }
    offload_.reset();
}

void Reconciler::reconfigure(const config::Config& before) {
    if (config_.flow_offload.flows != before.flow_offload.flows ||
        config_.flow_offload.use == config::OffloadSettings::Use::off)
        unload_offload();
    if (offload_) {
        offload_->end_permits();
    } else {
        load_offload();
    }
    for (const auto& [index, each] : survey_.machine().links) {
        if (settings_in(before, each.link.name) != settings_in(config_, each.link.name))
            survey_.disinherit(index);
    }
    hooks_->allow_xdp_retries();
    planned_from_.reset();
    advance_all_links();
}

// Any change counts for the permits, since rules and NAT can depend on a link's addresses.
void Reconciler::link_changed(std::uint32_t ifindex) {
    if (offload_) offload_->end_permits();
    survey_.link_changed(ifindex);
}

void Reconciler::set_complete(std::uint32_t table, bool is_complete) {
    if (is_complete) {
        installed_.complete_tables.insert(table);
    } else {
        installed_.complete_tables.erase(table);
    }
    plan_and_write();
    if (!is_complete) dataplane_->drop_table(table);
}

bool Reconciler::flush() {
    const ByFamily<dataplane::RouteTraits> traits{dataplane_->traits(net::Family::ipv4),
                                                  dataplane_->traits(net::Family::ipv6)};
    const bool has_changed = std::exchange(installed_.traits, traits) != traits;
    if (has_changed) plan_and_write();
    return dataplane_->maintain() || has_changed;
}

void Reconciler::start() {
    if (std::exchange(installed_.is_started, true)) return;
    dataplane_->renew_lease();
    advance_all_links();
    remove_hooks(links_, pins_, [this](std::uint32_t index) {
        const auto link = plan_.links.find(index);
        return installed_.attachments.contains(index) ||
               (link != plan_.links.end() && link->second.programs != Programs());
    });
    // The predecessor's programs have followed its connections until now.
    inherit_flow_table();
    if (offload_) offload_->table().pin(pins_.flow_table());
}

void Reconciler::inherit_flow_table() {
    try {
        auto connections = dataplane::FlowTable::take_over(pins_.flow_table());
        if (connections && !keeper_) keeper_.emplace(false);
        if (connections) keeper_->settle(std::move(*connections), false);
    } catch (const std::system_error& error) {
        spdlog::warn("cannot read the last run's table of permits: {}", net::printable(error.what()));
    }
}

void Reconciler::withdraw() {
    hooks_->detach_all();
    remove_hooks(links_, pins_);
    // The pin is this run's own table once it has started.
    if (!installed_.is_started) inherit_flow_table();
    if (offload_) offload_->hand_back();
    pins_.remove_flow_table();
    pins_.remove_if_empty();
    if (keeper_) keeper_->finish();
}

std::vector<int> Reconciler::fds() const {
    std::vector<int> fds = survey_.fds();
    fds.push_back(maps_->neighbours().fd());
    if (offload_) std::ranges::copy(offload_->fds(), std::back_inserter(fds));
    return fds;
}

void Reconciler::advance_all_links() {
    for (const auto& [index, link] : links_.all()) survey_.read_next(index);
    advance(Hooks::first_slice);
}

// An obstacle closes its devices before any time is spent on attaching, and the devices then learn what came
// of that.
bool Reconciler::advance(std::chrono::nanoseconds attach_time) {
    const std::set<std::uint32_t> surveyed = survey_.advance();
    bool more = flush();
    plan_and_write();
    const std::uint64_t repairs = hooks_->repairs();
    const Hooks::Progress hooked = hooks_->apply(
        plan_, survey_.machine(), offload_ ? offload_->table().learner() : -1, surveyed, attach_time);
    if (keeper_ && hooks_->repairs() != repairs) keeper_->doubt();
    for (const std::uint32_t index : hooked.changed) survey_.mark_stale(index);
    plan_and_write();

    more |= maps_->neighbours().process();
    more |= offload_ && offload_->advance();
    more |= keeper_ && keeper_->advance();
    return more || hooked.more || survey_.has_more();
}

void Reconciler::plan_and_write() {
    const std::uint64_t version = survey_.machine().version;
    if (planned_from_ && planned_from_->first == version && planned_from_->second == installed_) return;
    planned_from_ = {version, installed_};
    const Plan before = std::exchange(plan_, make_plan(survey_.machine(), config_, installed_));
    log_hooks(before, plan_, installed_);
    if (keeper_ && sees_less(before, plan_)) keeper_->doubt();

    if (offload_) offload_->withdraw_unless(plan_.permits);
    installed_.refused_devices = maps_->apply(plan_);
    if (offload_) offload_->approve(plan_.permits);
}

void Reconciler::poll() {
    survey_.poll_ruleset();
    if (offload_) offload_->tick();
}

void Reconciler::housekeep() {
    survey_.poll_links();
    // A slot that a link has left is free again after a grace period.
    if (!installed_.refused_devices.empty()) installed_.refused_devices = maps_->apply(plan_);
    if (!installed_.is_started) return;
    dataplane_->renew_lease();
    maps_->tend_neighbours();
    self_check_->tick();
}

}  // namespace xbabel::fastpath
