// Sends Hellos and IHUs (RFC 8966 §3.4), on schedule or ahead of it for a neighbour that is waiting.
#pragma once

#include "sending/update_scheduler.hpp"

namespace xbabel::babel {

class HelloSender {
public:
    HelloSender(Context& context, InterfaceTable& interfaces, const RouteTable& routes, Outbox& outbox,
                UpdateScheduler& updates)
        : context_(context), interfaces_(interfaces), routes_(routes), outbox_(outbox), updates_(updates) {}

    static void start_at(Interface& interface, Seqno last) { interface.hello.seqno_ = last; }
    // The seqno to carry on from.
    static Seqno last_seqno_of(const SavedInterface& saved, Time now);
    // An introduction is all that a neighbour needs to route through this router: two Hellos ahead of time,
    // each with an IHU, and then a dump.
    static void introduce_to_all(Interface& interface);
    // The same for one neighbour, which is also asked for its table.
    void introduce_to(Neighbour& neighbour) const;
    // Sends one Hello and IHU ahead of time.
    static void notify(Neighbour& neighbour);
    // Whoever asks for the whole table may have just started, and then needs a Hello and an IHU before it.
    static void answer_wildcard_request(Neighbour& neighbour);
    // Holds Hellos back for a moment, until the neighbour has challenged this run's index (RFC 8967 §4.3).
    void await_challenge(Interface& interface, const net::Address& neighbour) const;
    static void note_challenge(Interface& interface, const net::Address& neighbour) {
        interface.hello.challengers_.erase(neighbour);
    }
    // Makes the first Hello on each interface retract whatever an earlier run announced.
    void retract_at_start() { retracts_ = true; }

    // The next Hello of the last run, with its IHUs.
    void greet(Interface& interface, SavedInterface& saved);

    void advance();
    Time next_deadline() const;

private:
    static Time deadline_of(const Interface& interface);
    void send_hello(Interface& interface);
    void schedule_next(Interface& interface);
    void add_ihus(Interface& interface, wire::Builder& packet);
    void send_ihu_alone(Neighbour& neighbour, const wire::Ihu& ihu);
    void send_requests(Interface& interface);
    std::optional<std::uint32_t> timestamp(const Interface& interface) const;

    Context& context_;
    InterfaceTable& interfaces_;
    const RouteTable& routes_;
    Outbox& outbox_;
    UpdateScheduler& updates_;
    bool retracts_ = false;
};

}  // namespace xbabel::babel
