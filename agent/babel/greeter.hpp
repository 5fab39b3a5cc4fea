// Sends Hellos and IHUs (RFC 8966 §3.4), on schedule or ahead of it for a neighbour that is waiting.
#pragma once

#include "announcer.hpp"

namespace xbabel::babel {

class Greeter {
public:
    Greeter(Context& context, InterfaceTable& interfaces, Outbox& outbox, Announcer& announcer)
        : context_(context), interfaces_(interfaces), outbox_(outbox), announcer_(announcer) {}

    // Sends the next Hellos ahead of time, each with an IHU for every neighbour, and then a dump.
    static void greet_all(Interface& interface);
    // The same for one neighbour, which is also asked for its table.
    void greet(Neighbour& neighbour) const;
    // Sends one Hello and IHU ahead of time.
    static void notify(Neighbour& neighbour);
    // Makes the first Hello on each interface disown whatever an earlier run announced.
    void retract_at_start() { retracts_ = true; }

    void advance();
    Time next_deadline() const;

private:
    static Time deadline_of(const Interface& interface);
    void send_hello(Interface& interface);
    void add_ihus(Interface& interface, wire::Builder& packet);
    void send_ihu_alone(Neighbour& neighbour, const wire::Ihu& ihu);
    void send_requests(Interface& interface);
    std::optional<std::uint32_t> timestamp(const Interface& interface) const;

    Context& context_;
    InterfaceTable& interfaces_;
    Outbox& outbox_;
    Announcer& announcer_;
    bool retracts_ = false;
};

}  // namespace xbabel::babel
