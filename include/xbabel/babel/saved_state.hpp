// What a router hands to its successor, so that neighbours do not notice a restart.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "xbabel/babel/settings.hpp"

namespace xbabel::babel {

struct SavedNeighbour {
    net::Address address;
    std::uint16_t hello_seqno = 0;  // of the last unicast Hello sent to it
    std::uint16_t rxcost = 0;
    std::uint16_t txcost = 0;
    std::uint16_t lost = 0;      // of its last 64 Hellos
    std::uint16_t relapses = 0;  // zero unless its link is on probation after a failure

    friend bool operator==(const SavedNeighbour&, const SavedNeighbour&) = default;
};

// Hellos keep to a timetable, so that a successor can count those that left after the state was saved.
struct HelloTimetable {
    Time start;  // when the Hello with the saved seqno left
    Duration period{};

    friend bool operator==(const HelloTimetable&, const HelloTimetable&) = default;
};

struct SavedInterface {
    std::string name;
    std::uint16_t hello_seqno = 0;  // of the last multicast Hello
    std::vector<SavedNeighbour> neighbours;
    std::optional<HelloTimetable> timetable;  // absent: no further Hello leaves without another save

    friend bool operator==(const SavedInterface&, const SavedInterface&) = default;
};

struct SavedState {
    RouterId router_id{};
    std::uint16_t seqno = 0;
    std::vector<SavedInterface> interfaces;
    // A hash of the rules that decide what may be announced. Release 0.1.0 saved none, and no announced
    // pairs.
    std::optional<std::uint32_t> export_policy;

    friend bool operator==(const SavedState&, const SavedState&) = default;
};

// A pair that neighbours may have from this router. A successor retracts those that it does not take over.
struct AnnouncedPair {
    enum class Kind : std::uint8_t { none, originated, relayed };

    net::PrefixPair pair;
    Kind kind = Kind::none;

    friend bool operator==(const AnnouncedPair&, const AnnouncedPair&) = default;
};

// The announced pairs are saved as an array, so that one change writes one slot.
struct AnnouncedChange {
    std::uint32_t slot = 0;
    AnnouncedPair value;
};

}  // namespace xbabel::babel
