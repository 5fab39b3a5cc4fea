// Numbers the tables that hold IPv4 source-specific routes. Those of one table, their home, that share a
// destination length and a source share a source table. SourceRules leads packets to them.
#pragma once

#include <map>

#include "xbabel/net/prefix.hpp"

namespace xbabel::kernel {

class SourceTables {
public:
    static constexpr std::size_t max_tables = 2048;

    struct Purpose {
        std::uint32_t home = 0;
        unsigned dst_length = 0;
        net::Prefix src;

        friend auto operator<=>(const Purpose&, const Purpose&) = default;
    };

    static bool is_source_table(std::uint32_t table);
    static unsigned length_served_by(std::uint32_t table);

    // Nothing when max_tables are in use.
    std::optional<std::uint32_t> table_for(const Purpose& purpose);
    // For one that an earlier run left.
    void adopt(std::uint32_t table, std::uint32_t home, const net::Prefix& src);
    // Null for a table that an earlier run left without a rule, which no packet has used.
    const Purpose* purpose_of(std::uint32_t table) const;
    const std::map<Purpose, std::uint32_t>& all() const { return tables_; }

    // Other tables are ignored.
    void count_routes(std::uint32_t table, int change);
    bool has_changed() const { return changed_; }
    // Frees the tables without routes. Returns has_changed(), which it clears.
    bool prune();

    bool is_supported = true;  // the kernel has policy rules

private:
    std::map<Purpose, std::uint32_t> tables_;
    std::map<std::uint32_t, Purpose> purposes_;
    std::map<std::uint32_t, int> route_counts_;
    bool changed_ = true;
};

}  // namespace xbabel::kernel
