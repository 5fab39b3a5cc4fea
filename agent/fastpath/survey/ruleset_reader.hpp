// Keeps a judgement of the firewall's rules for the links that there are. It reads and judges them on another
// thread, so that a large ruleset cannot delay a Hello.
#pragma once

#include "survey/machine.hpp"
#include "xbabel/loop/worker.hpp"

namespace xbabel::fastpath {

class RulesetReader {
public:
    // The table must outlive this object. `wake` is called from the worker when update() has a result. Throws
    // std::system_error.
    RulesetReader(const dataplane::FlowTable& table, std::function<void()> wake);

    int fd() const { return commits_.fd(); }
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
    void outdate();
    void start();
    bool take_result();

    const dataplane::FlowTable& table_;
    netlink::EventSocket commits_;
    std::function<void()> wake_;
    RulesetFacts facts_;
    std::pair<bool, bool> reported_;
    std::vector<firewall::NamedInterface> interfaces_;  // as they are now
    std::shared_ptr<const firewall::Ruleset> ruleset_;  // kept for when only those change
    bool is_void_ =
        false;  // the work that is under way, as the rules or the links have changed since it began
    Clock::time_point started_;
    Clock::time_point rested_;
    Clock::time_point next_ipset_poll_;
    std::future<Work> work_;
    loop::Worker worker_{"xbabel-rules"};
};

}  // namespace xbabel::fastpath
