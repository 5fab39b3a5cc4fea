#include "index/compactor.hpp"

#include <algorithm>
#include <utility>

namespace xbabel::dataplane {

// It waits, as the burst of changes that made the waste is likely to go on in the same nodes. A table that
// arrives in order leaves its nodes behind for good, and there to wait would only make the pool grow.
bool Compactor::begin() {
    const std::size_t waste = pool_.dead_bytes() + nodes_.widened().bytes;
    if (waste < std::max(pool_.live_bytes() / 8, 4 * pool_.segment_bytes())) return false;
    walk_.due = std::min(walk_.due, Clock::now() + maps_.options().compaction_delay);
    const std::size_t much = 64 * pool_.segment_bytes();  // twice the first pool
    const std::size_t new_branches = nodes_.branches() - std::min(nodes_.branches(), branches_compacted_);
    const bool is_urgent = nodes_.widened().bytes > much && new_branches > nodes_.widened().nodes / 2;
    if (!is_urgent && Clock::now() < walk_.due) return false;
    nodes_.forget_widened();
    branches_compacted_ = nodes_.branches();
    pool_.choose_sparse_segments();
    walk_.is_running = true;
    return true;
}

// A walk that moved anything may have made other segments sparse, so there is more work after it.
bool Compactor::advance(absl::FunctionRef<void(const Place&, Edit)> edit) {
    if (!walk_.is_running && !begin()) return false;
    std::vector<Place>& to_visit = walk_.to_visit;
    for (int budget = 512; budget > 0; --budget) {
        pool_.make_room(NodePool::Purpose::move);
        for (std::uint32_t& table = walk_.next_table; to_visit.empty() && table < XB_TABLES; ++table) {
            if (is_link(maps_.state().roots[table])) to_visit.push_back({table, {}});
        }
        if (to_visit.empty() || !pool_.has_room(IndexNodes::largest))
            return std::exchange(walk_, {}).has_moved;
        const Place place = to_visit.back();
        to_visit.pop_back();
        edit(place, [&](Slot slot, unsigned depth) {
            return is_link(slot) && depth == place.prefix.length ? visited(slot, place) : slot;
        });
    }
    return true;
}

Slot Compactor::visited(Slot link, const Place& place) {
    if (!has_hop_bytes(link)) {
        const Slots slots = nodes_.children(link);
        for (std::size_t i = is_skip(link) ? 1 : slots.size(); i-- > 0;) {
            if (!is_link(slots[i])) continue;
            const std::uint64_t bits = is_skip(link) ? nodes_.bits_of_skip(link) : i;
            walk_.to_visit.push_back({place.table, place.prefix.extended(width_of(link), bits)});
        }
    }
    const Slot tidied = nodes_.tidy(link);
    walk_.has_moved |= tidied != link;
    return tidied;
}

}  // namespace xbabel::dataplane
