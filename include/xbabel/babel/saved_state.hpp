// What a router hands to its successor, so that neighbours do not notice a restart.
#pragma once

#include <string>
#include <vector>

#include "xbabel/babel/router_id.hpp"
#include "xbabel/net/address.hpp"

namespace xbabel::babel {

struct SavedNeighbour {
    net::Address address;
    std::uint16_t hello_seqno = 0;  // of the last unicast Hello sent to it
    std::uint16_t rxcost = 0;
    std::uint16_t txcost = 0;

    friend bool operator==(const SavedNeighbour&, const SavedNeighbour&) = default;
};

struct SavedInterface {
    std::string name;
    std::uint16_t hello_seqno = 0;  // of the last multicast Hello
    std::vector<SavedNeighbour> neighbours;

    friend bool operator==(const SavedInterface&, const SavedInterface&) = default;
};

struct SavedState {
    RouterId router_id{};
    std::uint16_t seqno = 0;
    std::vector<SavedInterface> interfaces;

    friend bool operator==(const SavedState&, const SavedState&) = default;
};

}  // namespace xbabel::babel
