// Keeps a judgement of the firewall's rules for the links that there are.
#pragma once

#include "survey/machine.hpp"
#include "xbabel/firewall/ruleset_monitor.hpp"

namespace xbabel::fastpath {

class RulesetReader {
public:
    // The table must outlive this object. Throws std::system_error.
    explicit RulesetReader(const dataplane::FlowTable& table) : table_(table) {}

    std::vector<int> fds() const { return monitor_.fds(); }
    // Call ten times a second.
    void poll();
    void note_links(const kernel::Links& links);
    // True if the facts have changed.
    bool update();
    const RulesetFacts& facts() const { return facts_; }

private:
    void outdate();

    const dataplane::FlowTable& table_;
    firewall::RulesetMonitor monitor_;
    RulesetFacts facts_;
    std::vector<firewall::NamedInterface> interfaces_;  // as they are now
    // What the judgement that is under way starts from, while that still holds.
    std::optional<RulesetFacts> awaited_;
    std::pair<bool, bool> reported_;
};

}  // namespace xbabel::fastpath
