#include "routes/prefix_tables.hpp"

namespace xbabel::dataplane {

PrefixTables::PrefixTables(Maps& maps)
    : maps_(maps),
      index_(maps, *this),
      tries_(maps, entries_),
      numbers_(XB_FIXED_TABLES, XB_TABLES, {}),
      retired_(maps.options().grace) {}

std::optional<std::uint32_t> PrefixTables::create() {
    const auto table = numbers_.take();
    if (table) ++tables_;
    return table;
}

PrefixTables::Answer PrefixTables::find(const Entry& key) const {
    const auto found = entries_.find(key);
    return found == entries_.end() ? 0 : found->answer;
}

PrefixTables::Answer PrefixTables::find(std::uint32_t table, const net::Prefix& prefix) const {
    return find({table, layout_of(prefix.family()), Bits::of(prefix)});
}

// The family plays no part in the order of the entries.
const TableEntry* PrefixTables::entry_after(std::uint32_t table, const std::optional<Bits>& after) const {
    const auto found =
        after ? entries_.upper_bound({table, XB_IPV4, *after}) : entries_.lower_bound({table, XB_IPV4, {}});
    return found == entries_.end() || found->table != table ? nullptr : &*found;
}

std::optional<std::pair<net::Prefix, PrefixTables::Answer>> PrefixTables::next(
    std::uint32_t table, const std::optional<net::Prefix>& after) const {
    const Entry* entry = entry_after(table, after ? std::optional(Bits::of(*after)) : std::nullopt);
    if (entry == nullptr) return std::nullopt;
    return std::pair(entry->prefix(), entry->answer);
}

PrefixTables::Answer PrefixTables::set(std::uint32_t table, const net::Prefix& prefix, Answer answer) {
    const Entry entry(table, layout_of(prefix.family()), Bits::of(prefix), answer);
    const auto [stored, is_new] = entries_.insert(entry);
    const Answer old = is_new ? 0 : std::exchange(stored->answer, answer);
    if (old == answer) return old;
    if (is_new) ++sizes_[entry.family][entry.is_destination() ? 1 : 0];
    tries_.set(*stored, index_.is_whole());
    index_.set(table, entry.bits(), answer);
    return old;
}

PrefixTables::Answer PrefixTables::erase(std::uint32_t table, const net::Prefix& prefix) {
    const XbFamily family = layout_of(prefix.family());
    const auto found = entries_.find({table, family, Bits::of(prefix)});
    if (found == entries_.end()) return 0;
    const Entry entry = *found;
    entries_.erase(found);
    forget(entry);
    index_.erase(table, entry.bits());
    return entry.answer;
}

void PrefixTables::forget(const Entry& entry) {
    --sizes_[entry.family][entry.is_destination() ? 1 : 0];
    tries_.erase(entry);
}

bool PrefixTables::maintain() {
    constexpr int budget = 512;
    const bool index_has_work = index_.maintain();
    const bool more = empty_retired(budget);
    return tries_.maintain(index_.is_whole()) || more || index_has_work;
}

bool PrefixTables::empty_retired(int budget) {
    for (; budget > 0; --budget) {
        if (!emptying_) emptying_ = retired_.take_released();
        if (!emptying_) return false;
        const std::uint32_t table = *emptying_;
        if (const Entry* first = entry_after(table, std::nullopt)) {
            forget(*first);
            entries_.erase(Entry(*first));
            continue;
        }
        index_.clear(table);
        numbers_.retire(table);
        --tables_;
        emptying_.reset();
    }
    return true;
}

void PrefixTables::add_usage(std::vector<MapUsage>& usage) const {
    const std::uint64_t limit = maps_.options().trie_entries;
    usage.push_back({"ipv4_destinations", sizes_[XB_IPV4][1], limit});
    usage.push_back({"ipv6_destinations", sizes_[XB_IPV6][1], limit});
    usage.push_back({"ipv4_sources", sizes_[XB_IPV4][0], limit});
    usage.push_back({"ipv6_sources", sizes_[XB_IPV6][0], limit});
    usage.push_back({"source_classes", tables_, XB_TABLES - std::uint64_t{XB_FIXED_TABLES}});
    usage.push_back({"index_bytes", index_.bytes(), maps_.options().index_bytes});
}

}  // namespace xbabel::dataplane
