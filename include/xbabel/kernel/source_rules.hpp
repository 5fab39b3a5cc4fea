// The policy rules that give IPv4 source-specific routes their destination-first order.
//
// For each destination length L, longest first, one rule lets the home answer if it has a route longer than
// L; then come the source tables of L, longest source first. The home is never copied.
//
// The main table has one such run of rules. Any other home has one directly before each rule of someone
// else's that looks it up, behind a guard that makes all the packets which that rule does not select jump
// over it.
#pragma once

#include "xbabel/kernel/rule_list.hpp"
#include "xbabel/kernel/source_tables.hpp"
#include "xbabel/kernel/trace.hpp"

namespace xbabel::kernel {

class SourceRules {
public:
    // Of the main table's run: directly before its rule, so that other people's rules keep their precedence.
    static constexpr std::uint32_t priority = 32765;
    static constexpr std::size_t max_rules = 8192;

    // Takes over the rules that an earlier run left, and their tables. A table has a rule while it has
    // routes.
    SourceRules(SourceTables& tables, const KernelEventSink& trace);

    void suspect_tampering() { suspect_ = true; }
    bool needs_sync() const { return tables_.has_changed() || suspect_; }

    struct Synced {
        netlink::Outcome outcome;
        bool repaired = false;
    };
    Synced sync();
    // A sentence for each rule that cannot have its run, or hides one, as of the last sync().
    const std::vector<std::string>& warnings() const { return warnings_; }

private:
    using Run = std::vector<OwnRule>;
    using Runs = std::map<std::uint32_t, Run>;  // by priority

    Run run_for(std::uint32_t home, std::optional<std::uint32_t> suppress_length) const;
    Runs plan(const std::vector<ForeignLookup>& lookups);
    netlink::Outcome rewrite(std::uint32_t run_priority, const RuleList::Run& installed, const Run& wanted);
    netlink::Outcome write(int type, std::uint32_t run_priority, const OwnRule& rule);

    SourceTables& tables_;
    const KernelEventSink& trace_;
    netlink::RequestSocket socket_;
    Runs planned_;
    std::vector<std::string> warnings_;
    bool suspect_ = false;
};

}  // namespace xbabel::kernel
