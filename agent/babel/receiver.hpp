// Checks, authenticates and decodes a datagram, and hands each of its TLVs to the table that it concerns.
#pragma once

#include "lifecycle/shutdown.hpp"
#include "links/neighbour_table.hpp"
#include "routes/acquisition.hpp"

namespace xbabel::babel {

class Receiver {
public:
    Receiver(Context& context, InterfaceTable& interfaces, Outbox& outbox, UpdateScheduler& updates,
             NeighbourTable& neighbours, Acquisition& acquisition, TableScanner& scanner, Shutdown& shutdown)
        : context_(context),
          interfaces_(interfaces),
          outbox_(outbox),
          updates_(updates),
          neighbours_(neighbours),
          acquisition_(acquisition),
          scanner_(scanner),
          shutdown_(shutdown) {}

    void receive(const Datagram& datagram);
    // Returns the interface if a challenge or its answer has left there.
    const Interface* answer_challenges(const Datagram& datagram);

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
    UpdateScheduler& updates_;
    NeighbourTable& neighbours_;
    Acquisition& acquisition_;
    TableScanner& scanner_;
    Shutdown& shutdown_;
    std::map<std::uint32_t, Time> last_reports_;  // of rejected packets, by interface index
};

}  // namespace xbabel::babel
