#include "walk.hpp"

#include <algorithm>

namespace xbabel::firewall {
namespace {

// The kernel refuses loops, and jumps that nest deeper than NFT_JUMP_STACK_SIZE.
constexpr std::size_t max_jump_depth = 16;

}  // namespace

PacketSet Walk::through(std::uint32_t base_chain, const PacketSet& entering) && {
    const Chain& chain = context_.ruleset.chains[base_chain];
    const PacketSet undecided = run_rules(chain, entering);
    if (chain.hook && chain.hook->drops) {
        context_.tally.affects_packets |= !undecided.empty();
    } else {
        accepted_.add(undecided);
    }
    return std::move(accepted_);
}

PacketSet Walk::run_rules(const Chain& chain, PacketSet current) {
    PacketSet returning = context_.empty_set();
    PacketSet next = context_.empty_set();
    PacketSet pieces = context_.empty_set();
    for (std::size_t number = 1; number <= chain.rules.size() && !current.empty(); ++number) {
        next.clear();
        for (const Packets& packets : current) {
            pieces.clear();
            if (run_rule(*this, {&chain, number}, packets, {pieces, returning})) {
                next.add(pieces);
            } else {
                next.add(packets);
            }
        }
        std::swap(current, next);
    }
    returning.add(current);
    return returning;
}

// One of a few groups, which between them include any other.
Packets Walk::generalised(Packets packets) const {
    const Packets untouched;
    if (packets.packet_mark != untouched.packet_mark) packets.forget(packets.packet_mark, all_bits);
    if (packets.connection_mark != untouched.connection_mark)
        packets.forget(packets.connection_mark, all_bits);
    if (packets.read_bits != 0) packets.read_bits = all_bits;
    packets.selection = context_.tally.everything();
    return packets;
}

// A chain is walked once for each group, and only for so many groups. Otherwise chains that each jump twice
// to the next would take exponential time.
void Walk::enter(std::uint32_t chain, const Packets& packets, PacketSet& returning) {
    Visits& visits = visits_[chain];
    if (visits.in_progress || depth_ > max_jump_depth) {
        return context_.tally.hold_back_all({&context_.ruleset.chains[chain]}, "is nested too deeply");
    }
    const auto find = [&](const Packets& group) {
        context_.budget.spend(16 + 4 * visits.results.size());
        return std::ranges::find(visits.results, group, &std::pair<Packets, PacketSet>::first);
    };
    Packets group = packets;
    auto visit = find(group);
    if (visit == visits.results.end() && visits.results.size() >= context_.effort.visits) {
        group = generalised(packets);
        visit = find(group);
    }
    if (visit == visits.results.end()) {
        PacketSet entering = context_.empty_set();
        entering.add(group);
        visits.in_progress = true;
        ++depth_;
        PacketSet result = run_rules(context_.ruleset.chains[chain], std::move(entering));
        --depth_;
        visits.in_progress = false;
        visit = visits.results.emplace(visits.results.end(), group, std::move(result));
    }
    for (Packets returned : visit->second) {
        if (returned.selection.narrow(packets.selection)) returning.add(returned);
    }
}

}  // namespace xbabel::firewall
