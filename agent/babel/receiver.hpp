// Checks, authenticates and decodes a datagram, and hands each of its TLVs to the table that it concerns.
#pragma once

#include "acquisition.hpp"
#include "departure.hpp"
#include "neighbour_table.hpp"

namespace xbabel::babel {

class Receiver {
public:
    Receiver(Context& context, InterfaceTable& interfaces, Outbox& outbox, Announcer& announcer,
             NeighbourTable& neighbours, Acquisition& acquisition, Sweeper& sweeper, Departure& departure)
        : context_(context),
          interfaces_(interfaces),
          outbox_(outbox),
          announcer_(announcer),
          neighbours_(neighbours),
          acquisition_(acquisition),
          sweeper_(sweeper),
          departure_(departure) {}

    void receive(const Datagram& datagram);

private:
    std::optional<Rejection> accept(Interface& interface, const Datagram& datagram);
    std::optional<Rejection> authenticate(Interface& interface, const Datagram& datagram,
                                          const wire::Frame& frame);
    void report(Interface& interface, const net::Address& source, Rejection why);
    void measure_link(Neighbour& neighbour, std::span<const wire::Tlv> tlvs, bool by_multicast);
    void dispatch(Neighbour& neighbour, const wire::Tlv& tlv);
    void on_route_request(Neighbour& neighbour, const wire::RouteRequest& request);

    Context& context_;
    InterfaceTable& interfaces_;
    Outbox& outbox_;
    Announcer& announcer_;
    NeighbourTable& neighbours_;
    Acquisition& acquisition_;
    Sweeper& sweeper_;
    Departure& departure_;
};

}  // namespace xbabel::babel
