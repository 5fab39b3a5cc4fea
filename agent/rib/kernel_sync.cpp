#include "xbabel/rib/kernel_sync.hpp"

#include <algorithm>

#include "inputs.hpp"

namespace xbabel::rib {

KernelSync::KernelSync(kernel::Tables& tables, kernel::Fibs& fibs, TimeSource now,
                       DestinationHandler on_foreign)
    : tables_(tables), fibs_(fibs), now_(std::move(now)), on_foreign_(std::move(on_foreign)) {}

void KernelSync::follow(const std::set<std::uint32_t>& written, std::span<const std::uint32_t> imported) {
    for (const std::uint32_t table : written) {
        if (!fibs_.try_emplace(table).second) continue;
        // The table may have been imported so far, and then no event will come for the routes that it has.
        tables_.foreign().for_each([&](const kernel::TableRoute& route) {
            if (route.key.table == table) import(table, route.key.pair);
        });
    }
    std::set<std::uint32_t> followed(imported.begin(), imported.end());
    followed.insert(kernel::local_table);
    for (const auto& [table, fib] : fibs_) followed.insert(table);
    tables_.follow(std::move(followed));
}

void KernelSync::load(const kernel::Tables::AdoptHandler& adopt) {
    audit_began_ = now_();
    tables_.load([this](std::uint32_t table, const net::PrefixPair& pair) { import(table, pair); }, adopt);
    audit_ended_ = now_();
}

void KernelSync::import(std::uint32_t table, const net::PrefixPair& pair) {
    on_foreign_(pair.dst());
    import_foreign(tables_.foreign(), table, pair, fibs_, skipped_);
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

void KernelSync::review(const DestinationHandler& on_main_change) {
    for (const kernel::TableRoute& route : tables_.foreign().next_page(cursor_, 8 * destinations_a_step)) {
        const auto is_reviewed = [&](const fib::Action& hop) {
            return reviewed_links_.contains(hop.ifindex);
        };
        if (std::ranges::none_of(kernel::hops_of(route.attributes, route.key.pair.family()), is_reviewed))
            continue;
        import(route.key.table, route.key.pair);
        if (route.key.table == kernel::main_table) on_main_change(route.key.pair.dst());
    }
    reviewing_ = cursor_.has_value();
    if (!reviewing_) reviewed_links_.clear();
}

void KernelSync::read() {
    if (!tables_.is_auditing() && next_audit() <= now_()) {
        audit_began_ = now_();
        tables_.start_audit();
    }
    const bool auditing = tables_.is_auditing();
    more_to_read_ = tables_.process();
    if (auditing) audit_ended_ = now_();
}

std::vector<kernel::Refusal> KernelSync::write(const DestinationHandler& on_main_change) {
    if (reviewing_) review(on_main_change);
    for (auto& [table, fib] : fibs_) {
        for (const net::Prefix& dst : fib.take_changes(destinations_a_step)) {
            tables_.install(dst, fibs_);
            if (table == kernel::main_table) on_main_change(dst);
        }
    }
    for (const net::Prefix& dst : tables_.take_drifted(destinations_a_step)) tables_.install(dst, fibs_);
    return tables_.flush();
}

bool KernelSync::has_writes() const {
    return tables_.has_drifted() ||
           std::ranges::any_of(fibs_, [](const auto& entry) { return entry.second.has_changes(); });
}

// An audit that is wanted comes soon, and routine ones use at most 1% of the time. None begins while the
// agent is writing, since each change makes an IPv6 dump walk the table again.
std::chrono::steady_clock::time_point KernelSync::next_audit() const {
    using namespace std::chrono_literals;
    using Pause = std::chrono::steady_clock::duration;
    if (has_writes()) return std::chrono::steady_clock::time_point::max();
    const Pause cost = audit_ended_ - audit_began_;
    return audit_ended_ +
           (tables_.wants_audit() ? std::max<Pause>(100ms, cost) : std::max<Pause>(30s, 100 * cost));
}

}  // namespace xbabel::rib
