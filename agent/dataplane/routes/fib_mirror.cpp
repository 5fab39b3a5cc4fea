#include "routes/fib_mirror.hpp"

#include <spdlog/spdlog.h>

namespace xbabel::dataplane {
namespace {

using Kind = fib::Action::Kind;

using Trait = fib::Action::Trait;

std::uint8_t stored_length(unsigned length) {
    return static_cast<std::uint8_t>(std::min<unsigned>(length, XB_SHORT_PREFIX + 1));
}

bool has_local(const fib::Destination& destination) {
    return std::ranges::any_of(
        destination.sources, [](const fib::SourceAction& entry) { return entry.action.kind == Kind::local; });
}

}  // namespace

std::optional<std::uint32_t> FibMirror::table_for(std::uint32_t kernel_table, net::Family family) {
    if (const auto found = mirrors_.find({kernel_table, family}); found != mirrors_.end())
        return found->second;
    const auto table = tables_.create();
    if (table) mirrors_[{kernel_table, family}] = *table;
    return table;
}

// The new answer is complete before the destination points to it, and the old one outlives the change.
void FibMirror::update(std::uint32_t kernel_table, const fib::Destination& destination) {
    const net::Prefix& dst = destination.dst;
    const MirrorKey key{kernel_table, dst};
    const auto table = table_for(kernel_table, dst.family());
    Answer answer = 0;
    bool fits = table.has_value();
    if (table) {
        restore(key);
        if (destination.sources.size() == 1) {
            answer = acquire(dst, destination.sources.front());
        } else if (!destination.sources.empty()) {
            Sources sources;
            sources.reserve(destination.sources.size());
            for (const fib::SourceAction& source : destination.sources) {
                sources.emplace_back(source.src, acquire(dst, source));
                fits = fits && xb_kind(sources.back().second) != XB_IS_OVERFLOW;
            }
            answer = acquire_class(*table, dst, std::move(sources));
        }
        const Answer old = answer != 0 ? tables_.set(*table, dst, answer) : tables_.erase(*table, dst);
        release(old);
        if (kernel_table == main_table && dst.family() == net::Family::ipv4) mark_local(destination, old);
    }
    note_traits(key, destination);

    if (fits && xb_kind(answer) != XB_IS_OVERFLOW) {
        overflowed_.erase(key);
        return;
    }
    if (!std::exchange(warned_, true)) {
        spdlog::warn("the fast path has no next hop or source class left for {}; the kernel forwards it",
                     dst);
    }
    overflowed_[key] = destination;
}

void FibMirror::drop(std::uint32_t kernel_table) {
    for (const net::Family family : {net::Family::ipv4, net::Family::ipv6}) {
        const auto mirror = mirrors_.extract({kernel_table, family});
        if (mirror.empty()) continue;
        for (auto entry = tables_.next(mirror.mapped(), {}); entry;
             entry = tables_.next(mirror.mapped(), entry->first)) {
            const MirrorKey key{kernel_table, entry->first};
            const auto withheld = withheld_.extract(key);
            release(withheld.empty() ? entry->second : withheld.mapped());
            note_traits(key, {});
        }
        tables_.retire(mirror.mapped());
    }
    std::erase_if(overflowed_, [&](const auto& each) { return each.first.table == kernel_table; });
}

void FibMirror::note_traits(const MirrorKey& key, const fib::Destination& destination) {
    const auto note = [&](auto& sets, bool has) {
        std::set<MirrorKey>& keys = sets[layout_of(key.dst.family())];
        if (has) {
            keys.insert(key);
        } else {
            keys.erase(key);
        }
    };
    note(opaque_, std::ranges::any_of(destination.sources, [](const fib::SourceAction& entry) {
             return entry.action.trait == Trait::opaque;
         }));
    note(local_elsewhere_, key.table != main_table && has_local(destination));
}

RouteTraits FibMirror::traits(net::Family family) const {
    return {hops_.has_multipath(family), !opaque_[layout_of(family)].empty(),
            !local_elsewhere_[layout_of(family)].empty(), hops_.least_mtu(family)};
}

std::optional<net::PrefixPair> FibMirror::next_route() {
    auto mirror = mirrors_.lower_bound(visited_table_);
    for (std::size_t tried = 0; tried <= mirrors_.size(); ++tried, ++mirror) {
        if (mirror == mirrors_.end()) mirror = mirrors_.begin();
        if (std::exchange(visited_table_, mirror->first) != mirror->first) visited_.reset();
        const auto entry = tables_.next(mirror->second, visited_);
        visited_ = entry ? std::optional(entry->first) : std::nullopt;
        if (!entry) continue;
        if (xb_kind(entry->second) != XB_IS_CLASS) return net::PrefixPair(entry->first);
        const Sources& sources = by_table_.at(xb_number(entry->second))->first;
        return net::PrefixPair(entry->first, sources[random_() % sources.size()].first);
    }
    return std::nullopt;
}

std::optional<MirrorKey> FibMirror::withhold(std::uint32_t kernel_table, const net::Address& dst) {
    const auto mirror = mirrors_.find({kernel_table, dst.family()});
    if (mirror == mirrors_.end()) return std::nullopt;
    for (unsigned length = net::Prefix::host(dst).length() + 1; length-- > 0;) {
        const MirrorKey key{kernel_table, {dst, length}};
        if (tables_.find(mirror->second, key.dst) == 0) continue;
        if (!is_withheld(key))
            withheld_[key] =
                tables_.set(mirror->second, key.dst, xb_slot(XB_IS_KERNEL, stored_length(length)));
        return key;
    }
    return std::nullopt;
}

void FibMirror::restore(const MirrorKey& key) {
    const auto withheld = withheld_.extract(key);
    if (!withheld.empty())
        tables_.set(mirrors_.at({key.table, key.dst.family()}), key.dst, withheld.mapped());
}

void FibMirror::mark_local(const fib::Destination& destination, Answer old) {
    if (has_local(destination)) {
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
        update(last_retried_.table, fib::Destination(next->second));
    }
    return !overflowed_.empty() && overflowed_.size() < before;
}

FibMirror::Answer FibMirror::acquire(const net::Prefix& dst, const fib::SourceAction& source) {
    const fib::Action& action = source.action;
    const std::uint8_t length = stored_length(dst.length() - source.shorter_by);
    if (action.kind == Kind::none) return xb_slot(XB_IS_NO_ROUTE, 0);
    if (action.kind == Kind::local) return xb_slot(XB_IS_LOCAL, length);
    if (action.kind == Kind::reject)
        return xb_slot(action.trait == Trait::throws ? XB_IS_THROW : XB_IS_REJECT, 0);
    const bool multipath = !action.links.empty();
    if (!multipath && (action.kind == Kind::kernel || action.ifindex == 0))
        return xb_slot(XB_IS_KERNEL, length);
    const auto hop = hops_.acquire(action, dst.family(), length);
    return hop ? xb_slot(multipath ? XB_IS_MULTIPATH : XB_IS_HOP, *hop) : xb_slot(XB_IS_OVERFLOW, 0);
}

fib::Action FibMirror::action_of(Answer answer) const {
    switch (xb_kind(answer)) {
        case XB_IS_HOP:
        case XB_IS_MULTIPATH:
            return hops_.action_of(xb_number(answer));
        case XB_IS_LOCAL:
            return {Kind::local};
        case XB_IS_REJECT:
            return {Kind::reject};
        case XB_IS_KERNEL:
        case XB_IS_OVERFLOW:
        case XB_IS_FOR_HELPER:
        case XB_IS_FOR_STACK:
            return {Kind::kernel};
        default:
            return {};
    }
}

// Takes over the references that `sources` holds.
FibMirror::Answer FibMirror::acquire_class(std::uint32_t destinations, const net::Prefix& dst,
                                           Sources sources) {
    auto found = classes_.find(sources);
    if (found != classes_.end()) {
        release(sources);
    } else if (const Answer old = tables_.find(destinations, dst);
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
    if (xb_kind(answer) == XB_IS_HOP || xb_kind(answer) == XB_IS_MULTIPATH) hops_.release(xb_number(answer));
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
