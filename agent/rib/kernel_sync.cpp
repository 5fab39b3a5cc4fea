#include "xbabel/rib/kernel_sync.hpp"

#include <algorithm>

#include "inputs.hpp"

namespace xbabel::rib {

KernelSync::KernelSync(kernel::Tables& tables, kernel::Fibs& fibs, TimeSource now,
                       DestinationHandler on_foreign)
    : tables_(tables), fibs_(fibs), now_(std::move(now)), on_foreign_(std::move(on_foreign)) {}

void KernelSync::follow(const std::set<std::uint32_t>& written, std::span<const std::uint32_t> imported) {
    for (const std::uint32_t table : written) {
        if (fibs_.try_emplace(table).second) import_table(table);
    }
    named_ = {imported.begin(), imported.end()};
    follow_all();
}

void KernelSync::consult(const std::set<std::uint32_t>& tables) {
    std::erase_if(unread_, [&](std::uint32_t table) { return !tables.contains(table); });
    for (auto each = consulted_.begin(); each != consulted_.end();) {
        const std::uint32_t table = each->first;
        each = tables.contains(table) && !is_written(table) ? std::next(each) : consulted_.erase(each);
        if (is_written(table)) import_table(table);
    }
    for (const std::uint32_t table : tables) {
        if (is_written(table) || !consulted_.try_emplace(table).second) continue;
        import_table(table);
        unread_.insert(table);
        for (const net::Family family : net::families) tables_.request_audit(family);
    }
    follow_all();
}

const fib::Fib* KernelSync::fib_of(std::uint32_t table) const {
    const kernel::Fibs& fibs = is_written(table) ? fibs_ : consulted_;
    const auto found = fibs.find(table);
    return found == fibs.end() ? nullptr : &found->second;
}

// The table may have been followed so far, and then no event will come for the routes that it has.
void KernelSync::import_table(std::uint32_t table) {
    tables_.foreign().for_each([&](const kernel::TableRoute& route) {
        if (route.key.table == table) import(table, route.key.pair);
    });
}

std::vector<std::uint32_t> KernelSync::tables() const {
    std::set<std::uint32_t> all;
    for (const auto& [table, fib] : fibs_) all.insert(table);
    for (const auto& [table, fib] : consulted_) all.insert(table);
    return {all.begin(), all.end()};
}

void KernelSync::follow_all() {
    std::set<std::uint32_t> followed = named_;
    followed.insert(kernel::local_table);
    for (const std::uint32_t table : tables()) followed.insert(table);
    tables_.follow(std::move(followed));
}

void KernelSync::load(const kernel::Tables::AdoptHandler& adopt, const std::function<void()>& meanwhile) {
    const auto began = now_();
    tables_.load([this](std::uint32_t table, const net::PrefixPair& pair) { import(table, pair); }, adopt,
                 meanwhile);
    last_audits_.ipv4 = last_audits_.ipv6 = {began, now_()};
    unread_.clear();
}

void KernelSync::import(std::uint32_t table, const net::PrefixPair& pair) {
    on_foreign_(pair.dst());
    import_foreign(tables_.foreign(), table, pair,
                   is_written(table) || table == kernel::local_table ? fibs_ : consulted_, skipped_);
}

void KernelSync::follow_carriers(const kernel::LinkMap& links) {
    LinksByFamily skipped;
    LinksByFamily swallowing;
    for (const auto& [ifindex, link] : links) {
        if (!link.up || link.running) continue;
        for (const net::Family family : {net::Family::ipv6, net::Family::ipv4})
            (tables_.skips_without_carrier(family, link) ? skipped : swallowing).emplace(ifindex, family);
    }
    if (skipped == skipped_ && swallowing == swallowing_) return;
    for (const LinksByFamily* each : {&skipped, &swallowing, &skipped_, &swallowing_}) {
        for (const auto& [ifindex, family] : *each) reviewed_links_.insert(ifindex);
    }
    skipped_ = std::move(skipped);
    swallowing_ = std::move(swallowing);
    reviewing_ = true;
    cursor_.reset();
}

void KernelSync::review(const ChangeHandler& on_change) {
    for (const kernel::TableRoute& route : tables_.foreign().next_page(cursor_, 8 * destinations_a_step)) {
        const auto is_reviewed = [&](const fib::Action& hop) {
            return reviewed_links_.contains(hop.ifindex);
        };
        if (std::ranges::none_of(kernel::hops_of(route.attributes, route.key.pair.family()), is_reviewed))
            continue;
        import(route.key.table, route.key.pair);
        if (is_written(route.key.table)) on_change(route.key.table, route.key.pair.dst());
    }
    reviewing_ = cursor_.has_value();
    if (!reviewing_) reviewed_links_.clear();
}

void KernelSync::read() {
    net::ByFamily<bool> auditing;
    for (const net::Family family : net::families) {
        if (next_audit(family) <= now_()) {
            last_audits_[family].began = now_();
            tables_.start_audit(family);
        }
        auditing[family] = tables_.is_auditing(family);
        doubts_[family].merge(tables_.doubts()[family]);
    }
    more_to_read_ = tables_.process();
    for (const net::Family family : net::families) {
        if (auditing[family]) last_audits_[family].ended = now_();
        doubts_[family].merge(tables_.doubts()[family]);
    }
    if (!tables_.awaits_audit()) unread_.clear();
}

std::vector<kernel::Refusal> KernelSync::write(const ChangeHandler& on_change) {
    if (reviewing_) review(on_change);
    for (auto& [table, fib] : consulted_) {
        for (const net::Prefix& dst : fib.take_changes(destinations_a_step)) on_change(table, dst);
    }
    for (auto& [table, fib] : fibs_) {
        for (const net::Prefix& dst : fib.take_changes(destinations_a_step)) {
            tables_.install(dst, fibs_);
            on_change(table, dst);
        }
    }
    for (const net::Prefix& dst : tables_.take_drifted(destinations_a_step)) tables_.install(dst, fibs_);
    if (!has_writes() && !has_changes(consulted_)) doubts_ = tables_.doubts();
    return tables_.flush();
}

bool KernelSync::has_changes(const kernel::Fibs& fibs) {
    return std::ranges::any_of(fibs, [](const auto& entry) { return entry.second.has_changes(); });
}

// An audit that is wanted comes soon, and routine ones use at most 1% of the time. None begins while the
// agent is writing, since each change makes an IPv6 dump walk the table again.
std::chrono::steady_clock::time_point KernelSync::next_audit(net::Family family) const {
    using namespace std::chrono_literals;
    using Pause = std::chrono::steady_clock::duration;
    if (has_writes() || tables_.is_auditing(family)) return std::chrono::steady_clock::time_point::max();
    const auto [began, ended] = last_audits_[family];
    const Pause cost = ended - began;
    return ended +
           (tables_.wants_audit(family) ? std::max<Pause>(100ms, cost) : std::max<Pause>(30s, 100 * cost));
}

}  // namespace xbabel::rib
