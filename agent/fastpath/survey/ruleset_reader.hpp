// Keeps a judgement of the firewall's rules for the links that there are. It reads and judges them on another
// thread, so that a large ruleset cannot delay a Hello.
#pragma once

#include <future>

#include "survey/machine.hpp"

namespace xbabel::fastpath {

class RulesetReader {
public:
    // The table must outlive this object. Throws std::system_error.
    explicit RulesetReader(const dataplane::FlowTable& table);

    std::vector<int> fds() const { return {commits_.fd(), finished_.get()}; }
    // For what changes without a commit. Call it ten times a second.
    void poll();
    void note_links(const kernel::Links& links);
    // True if the facts have changed.
    bool update();
    const RulesetFacts& facts() const { return facts_; }

private:
    using Clock = std::chrono::steady_clock;
    struct Work {
        std::shared_ptr<const firewall::Ruleset> ruleset;
        RulesetFacts facts;
    };

    void forget_ruleset();
    void start();
    bool take_result();

    const dataplane::FlowTable& table_;
    netlink::EventSocket commits_;
    net::Descriptor finished_;
    RulesetFacts facts_;
    std::pair<bool, bool> reported_;
    std::vector<firewall::NamedInterface> interfaces_;  // as they are now
    std::shared_ptr<const firewall::Ruleset> ruleset_;  // kept for when only those change
    bool is_void_ =
        false;  // the work that is under way, as the rules or the links have changed since it began
    Clock::time_point started_;
    Clock::time_point rested_;
    Clock::time_point next_ipset_poll_;
    std::future<Work> work_;  // writes to `finished_`, so it is destroyed first
};

}  // namespace xbabel::fastpath
