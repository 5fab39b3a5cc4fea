// Hears of each commit to nftables, and reads and judges the ruleset on another thread, so that a large one
// cannot delay a Hello.
#pragma once

#include <chrono>
#include <future>
#include <memory>

#include "xbabel/firewall/judge.hpp"
#include "xbabel/net/descriptor.hpp"
#include "xbabel/netlink/socket.hpp"

namespace xbabel::firewall {

class RulesetMonitor {
public:
    struct Result {
        Judgement judgement;
        std::string error;  // why the rules could not be read; printable
    };

    // Throws std::system_error.
    RulesetMonitor();

    std::vector<int> fds() const { return {events_.fd(), finished_.get()}; }
    // True if there was a commit since the last call. A result that was under way is then void.
    bool read_events();
    // True if a table has gone with its owner since the rules were read, or an ipset has gained or lost
    // counters. No event tells of those.
    bool has_changed_silently();
    // Has the same effect as a commit.
    void forget_ruleset();

    // False while one judgement runs, and during the rest that a costly one earns, so that a ruleset which
    // never stops changing takes a third of a core at most.
    bool can_start() const;
    void start(std::vector<NamedInterface> interfaces);
    // The result of the last start(), once.
    std::optional<Result> take_result();

private:
    using Clock = std::chrono::steady_clock;
    struct Work {
        std::shared_ptr<const Ruleset> ruleset;
        Result result;
    };

    netlink::EventSocket events_;
    net::Descriptor finished_;
    std::shared_ptr<const Ruleset> ruleset_;  // kept for when only the interfaces change
    bool is_void_ = false;
    Clock::time_point started_;
    Clock::time_point rested_;
    Clock::time_point next_ipset_poll_;
    std::future<Work> work_;  // writes to `finished_`, so it is destroyed first
};

}  // namespace xbabel::firewall
