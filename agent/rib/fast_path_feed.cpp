#include "xbabel/rib/fast_path_feed.hpp"

#include <algorithm>

namespace xbabel::rib {
namespace {

// Linux's look-up of IPv6 source-specific routes has faults, which xbabel corrects only in the tables that it
// writes. In the others, a destination that they concern is the kernel's.
fib::Destination without_faults(fib::Destination destination) {
    if (destination.sources.size() > 1 && !destination.dst.is_any())
        destination.sources = {{net::Prefix::any(destination.dst.family()), {fib::Action::Kind::kernel}}};
    return destination;
}

}  // namespace

// A table that comes to be written gets another FIB, so it is passed anew.
void FastPathFeed::follow_wanted_tables() {
    std::set<std::uint32_t> wanted = sink_.wanted_tables();
    const std::size_t dropped = std::erase_if(feeds_, [&](const auto& each) {
        const auto& [table, feed] = each;
        if (table == kernel::main_table ||
            (wanted.contains(table) && feed.is_written == sync_.is_written(table)))
            return false;
        sink_.set_complete(table, false);
        return true;
    });
    if (dropped == 0 && wanted == wanted_) return;
    wanted_ = std::move(wanted);
    sync_.consult(wanted_);
    for (const std::uint32_t table : wanted_) feeds_.try_emplace(table, Feed{sync_.is_written(table)});
}

void FastPathFeed::changed(std::uint32_t table, const net::Prefix& dst) {
    const auto feed = feeds_.find(table);
    if (feed == feeds_.end() || !sink_.is_loaded()) return;
    fib::Destination destination = sync_.fib_of(table)->destination(dst);
    sink_.update(table,
                 feed->second.is_written ? std::move(destination) : without_faults(std::move(destination)));
}

void FastPathFeed::replay() {
    for (auto& [table, feed] : feeds_) feed = {feed.is_written};
    waits_ = true;
}

bool FastPathFeed::can_complete(std::uint32_t table, const Feed& feed) const {
    return !feed.complete && !feed.replaying && sync_.has_read(table) && !sync_.fib_of(table)->has_changes();
}

bool FastPathFeed::has_work() const {
    return waits_ || std::ranges::any_of(feeds_, [this](const auto& each) {
               return each.second.replaying || can_complete(each.first, each.second);
           });
}

// The start waits for the tables that have been read, so that a successor accelerates all that its
// predecessor did.
void FastPathFeed::step() {
    follow_wanted_tables();
    bool is_behind = false;
    for (auto& [table, feed] : feeds_) {
        if (feed.replaying) {
            const auto page = sync_.fib_of(table)->destinations_after(feed.cursor, destinations_a_step);
            for (const net::Prefix& dst : page) changed(table, dst);
            feed.replaying = !page.empty();
            if (feed.replaying) feed.cursor = page.back();
        }
        if (can_complete(table, feed)) {
            feed.complete = true;
            if (table != kernel::main_table) sink_.set_complete(table, true);
        }
        is_behind = is_behind || (!feed.complete && sync_.has_read(table));
    }
    sink_.set_doubts(sync_.doubts());
    sink_.flush();
    if (!waits_ || is_behind) return;
    waits_ = false;
    started_ = true;
    sink_.start();
}

}  // namespace xbabel::rib
