// What a router makes of its predecessor's saved state, and of its own memory of interfaces that were down.
//
// A router either carries on or starts afresh. It carries on if it has the routes that it relayed: neighbours
// are then to notice nothing, and only the pairs that it has not taken over are retracted. After a reboot, or
// without saved state, it starts afresh, and every neighbour is made to forget all (see NeighbourReset).
#pragma once

#include "links/neighbour_table.hpp"

namespace xbabel::babel {

class Succession {
public:
    Succession(Startup& startup, Context& context, InterfaceTable& interfaces, RouteTable& routes,
               UpdateScheduler& updates, Selector& selector, HelloSender& hellos, NeighbourTable& neighbours);

    // Before start(): keeps the last run's neighbours waiting.
    void greet();
    void greet_again(const Interface& interface);
    // Once the owner has said what is originated and what is adopted.
    void start();
    bool has_started() const { return started_; }
    void advance();

    void interface_added(Interface& interface);
    void interface_removed(const Interface& interface);
    SavedState saved_state() const;

private:
    // An interface that is down, or not yet up. Its Hello seqno carries on when it returns.
    struct Dormant {
        SavedInterface saved;
        Time since;
        bool is_inherited = false;  // from the previous run
        Time next_greeting;
    };

    bool carries_on() const;
    // Where neighbours are known to hold routes that are lost, the Hello seqno leaps. That makes them forget
    // too, whichever Hello they hear first (RFC 8966 appendix A.1).
    bool leaps() const { return !carries_on_ && knows_announced_; }
    void take_over_announced();
    std::vector<Dormant>::iterator find_dormant(const Interface& interface);
    void wake(Interface& interface);

    Context& context_;
    InterfaceTable& interfaces_;
    RouteTable& routes_;
    UpdateScheduler& updates_;
    Selector& selector_;
    HelloSender& hellos_;
    NeighbourTable& neighbours_;

    std::vector<Dormant> dormant_;
    std::vector<AnnouncedPair> announced_;
    Time next_greeting_;
    bool had_state_ = false;
    bool knows_announced_ = false;
    std::optional<std::uint32_t> last_export_policy_;  // until what it let out has been retracted
    bool started_ = false;
    bool carries_on_ = false;
};

}  // namespace xbabel::babel
