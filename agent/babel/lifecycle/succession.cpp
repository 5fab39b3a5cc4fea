#include "lifecycle/succession.hpp"

#include "routes/policy.hpp"

namespace xbabel::babel {
namespace {

constexpr int hello_leap = 0x4000;

SavedInterface saved_form_of(const Interface& interface) {
    SavedInterface saved{
        interface.link().name, interface.hello.seqno().value, {}, interface.hello.timetable()};
    for (const auto& [address, neighbour] : interface.neighbours)
        saved.neighbours.push_back(neighbour->saved_form());
    return saved;
}

}  // namespace

Succession::Succession(Startup& startup, Context& context, InterfaceTable& interfaces, RouteTable& routes,
                       UpdateScheduler& updates, Selector& selector, HelloSender& hellos,
                       NeighbourTable& neighbours)
    : context_(context),
      interfaces_(interfaces),
      routes_(routes),
      updates_(updates),
      selector_(selector),
      hellos_(hellos),
      neighbours_(neighbours) {
    if (startup.announced) announced_ = std::move(*startup.announced);
    if (!startup.saved) return;
    had_state_ = true;
    last_export_policy_ = startup.saved->export_policy;
    // A release that saves no policy leaves the announced pairs of an earlier run behind.
    knows_announced_ = startup.announced && last_export_policy_;
    for (SavedInterface& saved : startup.saved->interfaces) {
        saved.hello_seqno = HelloSender::last_seqno_of(saved, context.now()).value;
        saved.timetable.reset();
        dormant_.push_back({std::move(saved), context.now(), true});
    }
}

bool Succession::carries_on() const {
    if (!had_state_ || routes_.has_adopted()) return had_state_;
    if (knows_announced_) {
        return std::ranges::none_of(announced_, [&](const AnnouncedPair& announced) {
            return announced.kind == AnnouncedPair::Kind::relayed && routes_.find(announced.pair) == nullptr;
        });
    }
    // A router with one neighbour has had nobody to relay to.
    std::size_t neighbours = 0;
    for (const Dormant& dormant : dormant_) neighbours += dormant.saved.neighbours.size();
    return neighbours <= 1 && routes_.sizes().local() != 0;
}

void Succession::greet() {
    if (context_.now() < next_greeting_) return;
    next_greeting_ = context_.now() + 100ms;
    for (auto& [ifindex, interface] : interfaces_) {
        const auto dormant = find_dormant(interface);
        if (dormant == dormant_.end() || dormant->saved.neighbours.empty()) continue;
        if (next_greeting_ < dormant->next_greeting) continue;
        hellos_.greet(interface, dormant->saved);
        dormant->since = context_.now();
        dormant->next_greeting = context_.now() + interface.settings().hello_interval * 7 / 8;
    }
}

void Succession::greet_again(const Interface& interface) {
    if (const auto dormant = find_dormant(interface); dormant != dormant_.end()) dormant->next_greeting = {};
}

std::vector<Succession::Dormant>::iterator Succession::find_dormant(const Interface& interface) {
    return std::ranges::find_if(
        dormant_, [&](const Dormant& each) { return each.saved.name == interface.link().name; });
}

void Succession::start() {
    started_ = true;
    carries_on_ = carries_on();
    if (!carries_on_) hellos_.retract_at_start();
    take_over_announced();
    for (auto& [ifindex, interface] : interfaces_) wake(interface);
    if (!carries_on_ || last_export_policy_ == export_policy_of(context_)) last_export_policy_.reset();
    if (last_export_policy_) updates_.dump_everywhere({.retract_hidden = true});
}

void Succession::take_over_announced() {
    AnnouncedPairs& pairs = routes_.announced_pairs();
    const bool restores = carries_on_ && knows_announced_;
    for (const auto& [pair, kind] : std::exchange(announced_, {})) {
        if (!restores || kind == AnnouncedPair::Kind::none) {
            pairs.discard(kind);
            continue;
        }
        PairRow& row = routes_.find_or_add(pair);
        pairs.restore(row, kind);
        const PairStatus status = row.second.status();
        const bool was_originated = kind == AnnouncedPair::Kind::originated;
        // What was originated and is now found in the kernel was a static route, which nobody will confirm.
        if (!row.second.has_local() && (status != PairStatus::adopted || was_originated))
            selector_.disown(row, was_originated);
    }
    if (restores) return;
    // Anything that is installed or originated may have been announced.
    for (auto position = routes_.after(std::nullopt); position != routes_.end(); ++position) {
        if (carries_on_ && position->second.status() != PairStatus::idle) pairs.note(*position);
    }
}

// Adopted routes are announced only once they are confirmed, and only then can a new policy hide them.
void Succession::advance() {
    if (!last_export_policy_ || routes_.has_adopted()) return;
    last_export_policy_.reset();
    updates_.dump_everywhere({.retract_hidden = true});
    context_.identity.mark_unsaved();
}

void Succession::interface_added(Interface& interface) {
    HelloSender::start_at(interface, random_seqno(context_.entropy()));
    if (started_) wake(interface);
}

void Succession::wake(Interface& interface) {
    if (const auto found = find_dormant(interface); found != dormant_.end()) {
        const bool continues = !found->is_inherited || !leaps();
        HelloSender::start_at(interface, Seqno{found->saved.hello_seqno} + (continues ? 0 : hello_leap));
        for (const SavedNeighbour& neighbour : found->saved.neighbours) {
            if (found->is_inherited) neighbours_.recall(interface, neighbour);
            if (continues && context_.now() < found->since + grace_on(interface))
                neighbours_.presume(interface, neighbour, carries_on_ || !found->is_inherited);
        }
        dormant_.erase(found);
    }
    HelloSender::introduce_to_all(interface);
}

void Succession::interface_removed(const Interface& interface) {
    constexpr std::size_t max_dormant = 64;
    if (!started_) return;
    if (dormant_.size() >= max_dormant) dormant_.erase(dormant_.begin());
    dormant_.push_back({saved_form_of(interface), context_.now()});
    dormant_.back().saved.timetable.reset();
    context_.identity.mark_unsaved();
}

SavedState Succession::saved_state() const {
    SavedState state{context_.identity.id(),
                     context_.identity.seqno().value,
                     {},
                     last_export_policy_.value_or(export_policy_of(context_))};
    // The neighbours on an interface that is down miss retractions, so a successor must not presume them.
    for (const Dormant& dormant : dormant_) {
        const int leap = dormant.is_inherited && leaps() ? hello_leap : 0;
        state.interfaces.push_back({dormant.saved.name, (Seqno{dormant.saved.hello_seqno} + leap).value});
    }
    for (const auto& [ifindex, interface] : interfaces_) state.interfaces.push_back(saved_form_of(interface));
    return state;
}

}  // namespace xbabel::babel
