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
        return link != now.links.end() && std::ranges::any_of(net::families, [&](net::Family family) {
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

Reconciler::Reconciler(const kernel::Links& links, const config::Config& config,
                       std::function<void(net::Family)> doubt, std::function<void()> wake)
    : links_(links), config_(config), wake_(std::move(wake)), pins_(config.pin_dir) {
    load_offload();
    if (!dataplane_) dataplane_ = std::make_unique<dataplane::Dataplane>();
    if (const auto problem = pins_.prepare()) {
        spdlog::warn("the kernel will forward while xbabel restarts, as programs cannot be pinned: {}",
                     *problem);
    } else {
        pins_.lock();
    }
    maps_.emplace(*dataplane_);
    self_check_.emplace(*dataplane_, machine_, plan_, std::move(doubt));
    worker_.emplace(links.all(), pins_, wake_);
    // A route that needs a larger index has just waited for the RTNL lock itself.
    dataplane_->on_new_programs([this](dataplane::Programs programs) {
        worker_->call([&](Survey&, Hooks& hooks) { hooks.swap(programs); });
    });
    worker_->call([this](Survey& survey, Hooks&) {
        survey.set_ruleset(ruleset_ ? std::optional(ruleset_->facts()) : std::nullopt);
    });
    advance();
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
        ruleset_.emplace(offload_->table(), wake_).note_links(links_);
        if (dataplane_) {
            dataplane_->set_flow_table(&offload_->table());
        } else {
            dataplane_ = std::make_unique<dataplane::Dataplane>(dataplane::Options(), &offload_->table());
        }
        if (has_taken_over_) offload_->table().pin(pins_.flow_table());
    } catch (const std::system_error& error) {
        ruleset_.reset();
        offload_.reset();
        offload_failure_ = {.detail = "flow offload cannot start: " + net::printable(error.what()),
                            .remedy = remedy_for(error.code().value(), "correct that") +
                                      " and reload, or set \"flow_offload\": \"off\""};
        spdlog::warn("{}", offload_failure_->detail);
    }
}

void Reconciler::unload_offload() {
    if (!offload_) return;
    ruleset_.reset();
    orders_.ruleset.reset();
    worker_->call([](Survey& survey, Hooks& hooks) {
        survey.set_ruleset(std::nullopt);
        hooks.forget_learner();
    });
    take_report();
    plan_and_write();
    offload_->hand_back();
    if (has_taken_over_) pins_.remove_flow_table();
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
    std::vector<std::uint32_t> chosen_anew;
    for (const auto& [index, each] : machine_.links) {
        if (settings_in(before, each.link.name) != settings_in(config_, each.link.name))
            chosen_anew.push_back(index);
    }
    worker_->call([&](Survey& survey, Hooks& hooks) {
        for (const std::uint32_t index : chosen_anew) survey.disinherit(index);
        for (const auto& [index, link] : survey.links()) survey.mark_stale(index);
        if (ruleset_ && !survey.machine().ruleset) survey.set_ruleset(ruleset_->facts());
        hooks.allow_xdp_retries();
    });
    planned_from_.reset();
    advance();
}

// Any change counts for the permits, since rules and NAT can depend on a link's addresses.
void Reconciler::link_changed(std::uint32_t ifindex) {
    if (offload_) offload_->end_permits();
    const kernel::Link* link = links_.find(ifindex);
    orders_.links[ifindex] = link != nullptr ? std::optional(*link) : std::nullopt;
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

void Reconciler::set_doubts(const fib::Doubts& doubts) {
    if (installed_.doubts == doubts) return;
    installed_.doubts = doubts;
    plan_and_write();
}

bool Reconciler::flush() {
    const ByFamily<dataplane::RouteTraits> traits{dataplane_->traits(net::Family::ipv4),
                                                  dataplane_->traits(net::Family::ipv6)};
    if (std::exchange(installed_.traits, traits) != traits) plan_and_write();
    return dataplane_->maintain() || (!awaits_report_ && owes_orders());
}

void Reconciler::start() {
    if (std::exchange(installed_.is_started, true)) return;
    dataplane_->renew_lease();
    advance();
    std::set<std::uint32_t> wanted;
    for (const auto& [index, link] : plan_.links) {
        if (link.programs != Programs()) wanted.insert(index);
    }
    worker_->post([this, wanted](Survey& survey, Hooks& hooks) {
        remove_hooks(survey.links(), pins_, [&](std::uint32_t index) {
            return wanted.contains(index) || hooks.attachments().contains(index);
        });
    });
    has_hooks_to_order_ = true;
}

void Reconciler::take_over() {
    has_taken_over_ = true;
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
    worker_->call([this](Survey& survey, Hooks& hooks) {
        hooks.set_plan({});
        hooks.detach_all();
        remove_hooks(survey.links(), pins_);
    });
    if (!has_taken_over_) inherit_flow_table();
    if (offload_) offload_->hand_back();
    pins_.remove_flow_table();
    pins_.remove_if_empty();
    if (keeper_) keeper_->finish();
}

std::vector<int> Reconciler::fds() const {
    std::vector<int> fds = {maps_->neighbours().fd()};
    if (ruleset_) fds.push_back(ruleset_->fd());
    if (offload_) std::ranges::copy(offload_->fds(), std::back_inserter(fds));
    return fds;
}

bool Reconciler::advance() {
    if (ruleset_ && !orders_.links.empty()) ruleset_->note_links(links_);
    if (ruleset_ && ruleset_->update()) orders_.ruleset = ruleset_->facts();
    take_report();
    plan_and_write();
    send_orders();
    if (!has_taken_over_ && is_settled()) take_over();

    bool more = flush();
    more |= maps_->neighbours().process();
    more |= offload_ && offload_->advance();
    more |= keeper_ && keeper_->advance();
    return more;
}

// A new judgement counts once the worker has looked for obstacles again, but an old one ends at once.
void Reconciler::take_report() {
    if (auto report = worker_->take_report()) {
        if (report->machine) {
            machine_ = std::move(*report->machine);
            planned_from_.reset();
        }
        installed_.attachments = std::move(report->attachments);
        if (std::exchange(hook_repairs_, report->repairs) != report->repairs && keeper_) keeper_->doubt();
        awaits_report_ = awaits_report_ && !report->ends_orders;
        has_hooks_to_order_ = has_hooks_to_order_ || report->has_more;
    }
    auto& judged = machine_.ruleset;
    if (ruleset_ && judged && judged->changes != ruleset_->facts().changes &&
        std::exchange(judged->is_current, false))
        planned_from_.reset();
}

bool Reconciler::owes_orders() const {
    return has_hooks_to_order_ || !orders_.links.empty() || orders_.ruleset;
}

void Reconciler::send_orders() {
    if (awaits_report_ || !owes_orders()) return;
    orders_.hooks = {.version = machine_.version, .descriptors = dataplane_->programs()};
    if (offload_) orders_.hooks.descriptors.learner = offload_->table().learner();
    for (const auto& [index, link] : plan_.links) orders_.hooks.links[index] = link.programs;
    worker_->send(std::exchange(orders_, {}));
    awaits_report_ = true;
    has_hooks_to_order_ = false;
}

void Reconciler::plan_and_write() {
    if (planned_from_ == installed_) return;
    planned_from_ = installed_;
    has_hooks_to_order_ = true;
    const Plan before = std::exchange(plan_, make_plan(machine_, config_, installed_));
    log_hooks(before, plan_, installed_);
    if (keeper_ && sees_less(before, plan_)) keeper_->doubt();

    if (offload_) offload_->withdraw_unless(plan_.permits);
    installed_.refused_devices = maps_->apply(plan_);
    if (offload_) offload_->approve(plan_.permits);
}

void Reconciler::poll() {
    if (ruleset_) ruleset_->poll();
    if (offload_) offload_->tick();
}

void Reconciler::housekeep() {
    // A slot that a link has left is free again after a grace period.
    if (!installed_.refused_devices.empty()) installed_.refused_devices = maps_->apply(plan_);
    const unsigned polls = worker_->polls();
    housekeepings_without_poll_ =
        std::exchange(last_poll_, polls) == polls ? housekeepings_without_poll_ + 1 : 0;
    if (!installed_.is_started) return;
    if (is_blind()) return dataplane_->end_lease();
    dataplane_->renew_lease();
    if (loop::is_ready(answers_)) self_check_->take_answers(answers_.get());
    if (answers_.valid()) return;
    maps_->tend_neighbours();
    auto requests = maps_->neighbours().take_requests();
    auto questions = self_check_->next_questions();
    if (requests.empty() && questions.empty()) return;
    answers_ = worker_->ask([requests = std::move(requests),
                             questions = std::move(questions)](netlink::RequestSocket& socket) mutable {
        for (netlink::Message& each : requests) socket.request(each);
        SelfCheck::ask_kernel(socket, questions);
        return questions;
    });
}

}  // namespace xbabel::fastpath
