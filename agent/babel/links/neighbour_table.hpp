// Neighbour acquisition (RFC 8966 §3.4): adds and drops neighbours, and keeps their costs up to date.
#pragma once

#include "links/hello_sender.hpp"
#include "links/link_archive.hpp"
#include "links/neighbour_reset.hpp"
#include "links/silence.hpp"
#include "routes/table_scanner.hpp"

namespace xbabel::babel {

class NeighbourTable {
public:
    NeighbourTable(Context& context, InterfaceTable& interfaces, const RouteTable& routes, Outbox& outbox,
                   HelloSender& hellos, TableScanner& scanner)
        : context_(context),
          interfaces_(interfaces),
          routes_(routes),
          outbox_(outbox),
          hellos_(hellos),
          scanner_(scanner) {}

    // The sender of an accepted packet, or null at the limit. One that `starts_afresh` has no routes to be
    // reset.
    Neighbour* find_or_add(Interface& interface, const net::Address& address, bool starts_afresh);
    // Takes over what the previous run knew of the link to a neighbour.
    void recall(const Interface& interface, const SavedNeighbour& saved);
    // Takes the neighbour to be as it was, before a restart or a bounce of the carrier, until it is measured
    // again.
    // Unless it is `up_to_date`, it is still reset when it is heard.
    void presume(Interface& interface, const SavedNeighbour& saved, bool up_to_date);
    void remove_all(Interface& interface);

    void on_hello(Neighbour& neighbour, const wire::Hello& hello, bool by_multicast);
    void on_ihu(Neighbour& neighbour, const wire::Ihu& ihu);
    void on_ack(Neighbour& neighbour, std::uint16_t opaque);
    // After anything that the cost depends on has changed.
    void update_cost(Neighbour& neighbour);

    std::size_t size() const { return count_; }

    void advance();
    Time next_deadline() const;

private:
    Neighbour* add(Interface& interface, const net::Address& address);
    void retire(Neighbour& neighbour);
    // False when the neighbour is to be dropped.
    bool run_timers(Neighbour& neighbour);
    void end_reset(Neighbour& neighbour);
    void note_saved_form(Neighbour& neighbour);
    void set_cost(Neighbour& neighbour, Metric cost);
    void watch_for_one_way(Neighbour& neighbour) const;

    Context& context_;
    InterfaceTable& interfaces_;
    const RouteTable& routes_;
    Outbox& outbox_;
    HelloSender& hellos_;
    TableScanner& scanner_;
    NeighbourReset reset_{context_, outbox_};
    SilenceDetector silence_{context_, outbox_};
    LinkArchive archive_;
    std::size_t count_ = 0;
};

}  // namespace xbabel::babel
