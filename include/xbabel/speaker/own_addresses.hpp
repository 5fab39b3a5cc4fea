// Which of a link's addresses Babel uses, and whether a neighbour uses one of them too. Routers often share
// an address on purpose, such as fe80::1 or a VRRP group's, beside one of their own.
#pragma once

#include <array>

#include "xbabel/babel/router.hpp"
#include "xbabel/config/config.hpp"
#include "xbabel/kernel/links.hpp"

namespace xbabel::speaker {

// The link-local one depends on no order of events, so a successor picks the same. Nothing if the link has no
// usable address, or not the one that the entry names.
std::optional<net::Address> choose_link_local(const kernel::Link& link, const config::InterfaceEntry& entry);
std::optional<net::Address> choose_ipv4(const kernel::Link& link, const config::InterfaceEntry& entry);

// Tells another router's Hellos from this router's own, which some access points and bridges send back.
class OwnHellos {
public:
    void note_sent(const babel::Packet& packet);
    // Whether it is a Hello that this router did not send, from an address that `link` has too.
    bool shows_clash(const babel::Datagram& datagram, const kernel::Link& link) const;

private:
    std::array<std::size_t, 1024> hashes_{};  // of the latest, on all interfaces
    std::size_t count_ = 0;
};

}  // namespace xbabel::speaker
