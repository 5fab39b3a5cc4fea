#include "fib_mirror.hpp"

#include <spdlog/spdlog.h>

namespace xbabel::dataplane {
namespace {

using Kind = fib::Action::Kind;

std::uint32_t destinations_of(const net::Prefix& dst) {
    return XB_DESTINATIONS + std::uint32_t{layout_of(dst.family())};
}

}  // namespace

// The new answer is complete before the destination points to it, and the old one outlives the change.
void FibMirror::update(const fib::Destination& destination) {
    const net::Prefix& dst = destination.dst;
    Answer answer = 0;
    bool fits = true;
    if (destination.sources.size() == 1) {
        answer = acquire(destination.sources.front().action, dst.family());
    } else if (!destination.sources.empty()) {
        Sources sources;
        sources.reserve(destination.sources.size());
        for (const auto& [src, action] : destination.sources) {
            sources.emplace_back(src, acquire(action, dst.family()));
            fits = fits && xb_kind(sources.back().second) != XB_IS_OVERFLOW;
        }
        answer = acquire_class(dst, std::move(sources));
    }
    const std::uint32_t table = destinations_of(dst);
    const Answer old = answer != 0 ? tables_.set(table, dst, answer) : tables_.erase(table, dst);
    release(old);
    if (dst.family() == net::Family::ipv4) mark_local(destination, old);

    if (fits && xb_kind(answer) != XB_IS_OVERFLOW) {
        overflowed_.erase(dst);
        return;
    }
    if (!std::exchange(warned_, true)) {
        spdlog::warn("the fast path has no next hop or source class left for {}; the kernel forwards it",
                     dst);
    }
    overflowed_[dst] = destination;
}

void FibMirror::mark_local(const fib::Destination& destination, Answer old) {
    const auto is_local = [](const fib::SourceAction& entry) { return entry.action.kind == Kind::local; };
    if (std::ranges::any_of(destination.sources, is_local)) {
        local_.add(destination.dst);
    } else if (old != 0 && xb_kind(old) != XB_IS_HOP) {
        local_.remove(destination.dst);
    }
}

bool FibMirror::maintain() {
    const std::size_t before = overflowed_.size();
    for (std::size_t budget = std::min<std::size_t>(before, 256); budget > 0; --budget) {
        auto next = overflowed_.upper_bound(last_retried_);
        if (next == overflowed_.end()) next = overflowed_.begin();
        last_retried_ = next->first;
        update(fib::Destination(next->second));
    }
    return !overflowed_.empty() && overflowed_.size() < before;
}

FibMirror::Answer FibMirror::acquire(const fib::Action& action, net::Family family) {
    if (action.kind == Kind::none) return xb_slot(XB_IS_NO_ROUTE, 0);
    if (action.kind == Kind::local) return xb_slot(XB_IS_LOCAL, 0);
    if (action.kind == Kind::reject) return xb_slot(XB_IS_REJECT, 0);
    if (action.kind == Kind::kernel || action.ifindex == 0) return xb_slot(XB_IS_KERNEL, 0);
    const auto hop = hops_.acquire(action, family);
    return hop ? xb_slot(XB_IS_HOP, *hop) : xb_slot(XB_IS_OVERFLOW, 0);
}

fib::Action FibMirror::action_of(Answer answer) const {
    switch (xb_kind(answer)) {
        case XB_IS_HOP:
            return hops_.action_of(xb_number(answer));
        case XB_IS_LOCAL:
            return {Kind::local};
        case XB_IS_REJECT:
            return {Kind::reject};
        case XB_IS_KERNEL:
        case XB_IS_OVERFLOW:
            return {Kind::kernel};
        default:
            return {};
    }
}

// Takes over the references that `sources` holds.
FibMirror::Answer FibMirror::acquire_class(const net::Prefix& dst, Sources sources) {
    auto found = classes_.find(sources);
    if (found != classes_.end()) {
        release(sources);
    } else if (const Answer old = tables_.find(destinations_of(dst), dst);
               xb_kind(old) == XB_IS_CLASS && by_table_.at(xb_number(old))->second.destinations == 1) {
        // Nobody else uses the class, so only what differs is written.
        auto own = classes_.extract(by_table_.at(xb_number(old)));
        rewrite(own.mapped().table, own.key(), sources);
        release(std::exchange(own.key(), std::move(sources)));
        found = classes_.insert(std::move(own)).position;
    } else if (const auto table = tables_.create()) {
        rewrite(*table, {}, sources);
        found = classes_.emplace(std::move(sources), Class{*table}).first;
    } else {
        release(sources);
        return xb_slot(XB_IS_OVERFLOW, 0);
    }
    by_table_[found->second.table] = found;
    ++found->second.destinations;
    return xb_slot(XB_IS_CLASS, found->second.table);
}

// Writing long prefixes first and erasing short ones first gives every packet its old answer or its new one.
void FibMirror::rewrite(std::uint32_t table, const Sources& from, const Sources& to) {
    Sources written;
    std::ranges::set_difference(to, from, std::back_inserter(written));
    std::for_each(written.rbegin(), written.rend(),
                  [&](const SourceAnswer& source) { tables_.set(table, source.first, source.second); });
    Sources erased;
    std::ranges::set_difference(from, to, std::back_inserter(erased), {}, &SourceAnswer::first,
                                &SourceAnswer::first);
    for (const SourceAnswer& source : erased) tables_.erase(table, source.first);
}

void FibMirror::release(Answer answer) {
    if (xb_kind(answer) == XB_IS_HOP) hops_.release(xb_number(answer));
    if (xb_kind(answer) != XB_IS_CLASS) return;
    const auto found = by_table_.at(xb_number(answer));
    if (--found->second.destinations > 0) return;
    release(found->first);
    tables_.retire(found->second.table);
    by_table_.erase(found->second.table);
    classes_.erase(found);
}

void FibMirror::release(const Sources& sources) {
    for (const SourceAnswer& source : sources) release(source.second);
}

}  // namespace xbabel::dataplane
