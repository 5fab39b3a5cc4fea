// The policy rules that give IPv4 source-specific routes their destination-first order.
//
// The routes of one table, their home, that share a destination length L and a source S share a source table.
// For each L, longest first, one rule lets the home answer if it has a route longer than L; then come the
// source tables of L, longest source first. The home is never copied.
//
// The main table has one such run of rules. Any other home has one directly before each rule of someone
// else's that looks it up, behind a guard that makes all the packets which that rule does not select jump
// over it.
#pragma once

#include "xbabel/kernel/rule_list.hpp"
#include "xbabel/kernel/trace.hpp"

namespace xbabel::kernel {

class SourceRules {
public:
    // Of the main table's run: directly before its rule, so that other people's rules keep their precedence.
    static constexpr std::uint32_t priority = 32765;
    static constexpr std::size_t max_tables = 2048;
    static constexpr std::size_t max_rules = 8192;

    // Takes over the rules that an earlier run left.
    explicit SourceRules(const KernelEventSink& trace);

    bool is_supported() const { return supported_; }
    static bool is_source_table(std::uint32_t table);
    // Nothing when max_tables are in use.
    std::optional<std::uint32_t> table_for(std::uint32_t home, unsigned dst_length, const net::Prefix& src);
    // Nothing for a table that an earlier run left without a rule, which no packet has used.
    std::optional<net::Prefix> source_of(std::uint32_t table) const;
    std::optional<std::uint32_t> home_of(std::uint32_t table) const;

    // A table has a rule while it has routes. Other tables are ignored.
    void count_routes(std::uint32_t table, int change);
    void suspect_tampering() { suspect_ = true; }
    bool needs_sync() const { return changed_ || suspect_; }

    struct Synced {
        netlink::Outcome outcome;
        bool repaired = false;
    };
    Synced sync();
    // A sentence for each rule that cannot have its run, as of the last sync().
    const std::vector<std::string>& warnings() const { return warnings_; }

private:
    struct Purpose {
        std::uint32_t home = 0;
        unsigned dst_length = 0;
        net::Prefix src;

        friend auto operator<=>(const Purpose&, const Purpose&) = default;
    };
    using Run = std::vector<OwnRule>;
    using Runs = std::map<std::uint32_t, Run>;  // by priority

    Run run_for(std::uint32_t home, std::optional<std::uint32_t> suppress_length) const;
    Runs plan(const std::vector<ForeignLookup>& lookups);
    netlink::Outcome rewrite(std::uint32_t run_priority, const RuleList::Run& installed, const Run& wanted);
    netlink::Outcome write(int type, std::uint32_t run_priority, const OwnRule& rule);

    const KernelEventSink& trace_;
    netlink::RequestSocket socket_;
    std::map<Purpose, std::uint32_t> tables_;
    std::map<std::uint32_t, Purpose> purposes_;
    std::map<std::uint32_t, int> route_counts_;
    Runs planned_;
    std::vector<std::string> warnings_;
    bool supported_ = false;
    bool changed_ = true;
    bool suspect_ = false;
};

}  // namespace xbabel::kernel
