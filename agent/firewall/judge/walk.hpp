// Follows groups of packets through a base chain and the chains that it jumps to, as nft_do_chain follows one
// packet. Where a match is fixed but its outcome is not known, the group goes both ways. Where a match varies
// and the rule then does something, or a step has an effect of its own, the group is held back. It still
// travels on, because it may change a connection mark that the other direction reads.
#pragma once

#include <unordered_map>

#include "fields.hpp"
#include "tally.hpp"

namespace xbabel::firewall {

// How precisely packets are followed, and at what cost at most.
struct Effort {
    std::size_t groups = 0;  // that are kept apart at one place
    std::size_t visits = 0;  // groups for which a chain is walked separately
    std::size_t budget = 0;
};

// What all walks for one family share.
struct WalkContext {
    const Ruleset& ruleset;
    std::span<const InterfaceWords> interfaces;
    Tally& tally;
    Budget& budget;
    Effort effort;

    PacketSet empty_set() const { return {effort.groups, budget}; }
};

class Walk {
public:
    Walk(const WalkContext& context, const Situation& situation)
        : context_(context), situation_(situation), accepted_(context.empty_set()) {}

    // Returns the packets that the base chain lets pass.
    PacketSet through(std::uint32_t base_chain, const PacketSet& entering) &&;

    const WalkContext& context() const { return context_; }
    const Situation& situation() const { return situation_; }
    void accept(const Packets& packets) { accepted_.add(packets); }
    // Adds to `returning` the packets that reach the chain's end or a return.
    void enter(std::uint32_t chain, const Packets& packets, PacketSet& returning);

private:
    struct Visits {
        std::vector<std::pair<Packets, PacketSet>> results;
        bool in_progress = false;
    };

    PacketSet run_rules(const Chain& chain, PacketSet current);
    Packets generalised(Packets packets) const;

    const WalkContext& context_;
    Situation situation_;
    PacketSet accepted_;
    std::unordered_map<std::uint32_t, Visits> visits_;
    std::size_t depth_ = 0;
};

// Where one rule sends packets, other than out of the base chain.
struct RuleExits {
    PacketSet& next_rule;
    PacketSet& returning;
};

// Returns false if the rule does nothing to any of the packets. What it added to `next_rule` is then just the
// same packets in smaller groups.
bool run_rule(Walk& walk, const RulePlace& place, const Packets& packets, const RuleExits& exits);

}  // namespace xbabel::firewall
