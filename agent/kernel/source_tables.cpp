#include "xbabel/kernel/source_tables.hpp"

#include <utility>

namespace xbabel::kernel {
namespace {

// Table 42160003 is the fourth for destinations of length 16.
constexpr std::uint32_t first_source_table = 42'000'000;
constexpr std::uint32_t tables_per_length = 10'000;

}  // namespace

bool SourceTables::is_source_table(std::uint32_t table) {
    return table >= first_source_table && length_served_by(table) <= 32;
}

unsigned SourceTables::length_served_by(std::uint32_t table) {
    return (table - first_source_table) / tables_per_length;
}

std::optional<std::uint32_t> SourceTables::table_for(const Purpose& purpose) {
    if (const auto known = tables_.find(purpose); known != tables_.end()) return known->second;
    if (tables_.size() >= max_tables) return std::nullopt;
    std::uint32_t table = first_source_table + purpose.dst_length * tables_per_length;
    while (purposes_.contains(table) || route_counts_.contains(table)) ++table;
    purposes_[table] = purpose;
    changed_ = true;
    return tables_[purpose] = table;
}

void SourceTables::adopt(std::uint32_t table, std::uint32_t home, const net::Prefix& src) {
    if (!is_source_table(table) || purposes_.contains(table)) return;
    const Purpose purpose{home, length_served_by(table), src};
    if (tables_.try_emplace(purpose, table).second) purposes_[table] = purpose;
}

const SourceTables::Purpose* SourceTables::purpose_of(std::uint32_t table) const {
    const auto known = purposes_.find(table);
    return known == purposes_.end() ? nullptr : &known->second;
}

void SourceTables::count_routes(std::uint32_t table, int change) {
    if (!is_source_table(table) || (route_counts_[table] += change) > 0) return;
    route_counts_.erase(table);
    changed_ = true;
}

bool SourceTables::prune() {
    std::erase_if(tables_, [&](const auto& entry) { return !route_counts_.contains(entry.second); });
    std::erase_if(purposes_, [&](const auto& entry) { return !route_counts_.contains(entry.first); });
    return std::exchange(changed_, false);
}

}  // namespace xbabel::kernel
