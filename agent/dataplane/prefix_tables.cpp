#include "prefix_tables.hpp"

#include <bpf/bpf.h>
#include <spdlog/spdlog.h>

namespace xbabel::dataplane {

PrefixTables::Entry::Entry(std::uint32_t table_number, XbFamily address_family, const Bits& prefix,
                           Answer value)
    : high(absl::Uint128High64(prefix.value)),
      low(absl::Uint128Low64(prefix.value)),
      length(prefix.length),
      family(address_family),
      table(table_number),
      answer(value) {}

bool PrefixTables::Entry::operator<(const Entry& other) const {
    if (table != other.table) return table < other.table;
    if (high != other.high) return high < other.high;
    return low != other.low ? low < other.low : length < other.length;
}

PrefixTables::PrefixTables(Maps& maps)
    : maps_(maps),
      index_(maps, *this),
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

std::optional<std::pair<net::Prefix, PrefixTables::Answer>> PrefixTables::next(
    std::uint32_t table, const std::optional<net::Prefix>& after) const {
    const auto found = after ? entries_.upper_bound({table, layout_of(after->family()), Bits::of(*after)})
                             : entries_.lower_bound({table, XB_IPV4, {}});
    if (found == entries_.end() || found->table != table) return std::nullopt;
    return std::pair(found->bits().prefix(found->family == XB_IPV4 ? net::Family::ipv4 : net::Family::ipv6),
                     found->answer);
}

std::optional<std::pair<Bits, PrefixTables::Answer>> PrefixTables::following(std::uint32_t table,
                                                                             const Bits& after) const {
    const auto found = entries_.upper_bound({table, XB_IPV4, after});
    if (found == entries_.end() || found->table != table) return std::nullopt;
    return std::pair(found->bits(), found->answer);
}

PrefixTables::Answer PrefixTables::set(std::uint32_t table, const net::Prefix& prefix, Answer answer) {
    const Entry entry(table, layout_of(prefix.family()), Bits::of(prefix), answer);
    const auto [stored, is_new] = entries_.insert(entry);
    const Answer old = is_new ? 0 : std::exchange(stored->answer, answer);
    if (old == answer) return old;
    if (is_new) ++sizes_[entry.family][entry.is_destination() ? 1 : 0];

    const int result = write_trie(entry, true);
    if (result != 0 && !std::exchange(warned_, true)) {
        spdlog::warn("the fast path's trie refused {} ({}); the kernel forwards what the index cannot answer",
                     prefix, std::generic_category().message(-result));
    }
    set_unwritten(entry, result != 0);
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
    write_trie(entry, false);
    set_unwritten(entry, false);
}

// An IPv4 key is the start of the IPv6 one.
int PrefixTables::write_trie(const Entry& entry, bool present) const {
    const std::array<std::uint64_t, 2> address = {htobe64(entry.high), htobe64(entry.low)};
    XbDestinationKey6 destination{.length = entry.length};
    XbSourceKey6 source{.length = 32U + entry.length, .table = entry.table};
    std::memcpy(entry.is_destination() ? destination.address : source.address, address.data(),
                sizeof(address));
    const void* key = entry.is_destination() ? static_cast<const void*>(&destination) : &source;

    const int trie = maps_.program().trie(static_cast<XbFamily>(entry.family), entry.is_destination());
    const XbAnswer value{xb_kind(entry.answer), xb_number(entry.answer)};
    return present ? bpf_map_update_elem(trie, key, &value, BPF_ANY) : bpf_map_delete_elem(trie, key);
}

// A trie that lacks an entry would answer with a shorter prefix, so the program stops believing it.
void PrefixTables::set_unwritten(const Entry& entry, bool unwritten) {
    auto& entries = unwritten_[entry.family];
    if (!unwritten && entries.empty()) return;
    entries.erase(entry);
    if (unwritten) entries.insert(entry);
    publish(maps_.state().incomplete[entry.family], entries.empty() ? 0 : 1);
}

bool PrefixTables::maintain() {
    constexpr int budget = 512;
    const bool index_has_work = index_.maintain();
    const bool more = empty_retired(budget);
    return retry_unwritten(budget) || more || index_has_work;
}

bool PrefixTables::empty_retired(int budget) {
    for (; budget > 0; --budget) {
        if (!emptying_) emptying_ = retired_.take_released();
        if (!emptying_) return false;
        const std::uint32_t table = *emptying_;
        const auto first = entries_.lower_bound({table, XB_IPV4, {}});
        if (first != entries_.end() && first->table == table) {
            forget(*first);
            entries_.erase(first);
            continue;
        }
        index_.clear(table);
        numbers_.retire(table);
        --tables_;
        emptying_.reset();
    }
    return true;
}

bool PrefixTables::retry_unwritten(int budget) {
    for (auto& entries : unwritten_) {
        while (!entries.empty()) {
            if (budget-- == 0) return true;
            const Entry entry = *entries.begin();
            // In Linux 6.1 a full trie also refuses to replace an entry.
            write_trie(entry, false);
            if (write_trie(entry, true) != 0) break;
            set_unwritten(entry, false);
        }
    }
    return false;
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
