// One router with scripted neighbours. Neighbour n is fe80::n, alone on interface n; the router is fe80::ff.
#pragma once

#include <map>

#include "support/net.hpp"
#include "wire/builder.hpp"
#include "wire/framing.hpp"
#include "wire/parser.hpp"
#include "xbabel/babel/router.hpp"

namespace xbabel::babel {

using test::ip;
using test::pair;
using Kind = RouteChange::Kind;

inline const net::Address self = ip("fe80::ff");
inline const net::Address group = ip("ff02::1:6");
inline const net::PrefixPair lan = pair("2001:db8:1::/48");
inline const net::PrefixPair lan_from_site = pair("2001:db8:1::/48", "2001:db8:a::/48");
inline constexpr RouterId own_id = {2, 0, 0, 0, 0, 0, 0, 0xff};
inline constexpr RouterId far_id = {2, 0, 0, 0, 0, 0, 0, 9};
inline constexpr RouterId other_id = {2, 0, 0, 0, 0, 0, 0, 8};

// Spaces are skipped.
wire::Buffer hex(std::string_view digits);
net::Address neighbour(unsigned number);
SystemLink link_to(unsigned number);
wire::Buffer body_of(const std::vector<wire::Tlv>& tlvs, const net::Address& sender);
// Empty for a body that is dropped whole.
std::vector<wire::Tlv> decode(wire::Bytes body, const net::Address& sender = neighbour(1));

class Bench {
public:
    // The router has seqno 100, and its neighbours are up at cost 96, with Hellos that last for ten minutes.
    explicit Bench(unsigned neighbours = 2, const InterfaceSettings& interface = {}, Settings settings = {});
    Bench(Startup startup, unsigned interfaces, const InterfaceSettings& interface);

    void meet(unsigned number, std::uint16_t txcost = 96);
    void hear(unsigned number, const std::vector<wire::Tlv>& tlvs);
    void hear_body(unsigned number, wire::Bytes body);
    void deliver(const Datagram& datagram);
    void announce(unsigned number, const net::PrefixPair& pair, std::uint16_t seqno, std::uint16_t metric,
                  const RouterId& origin = far_id);
    void retract(unsigned number, const net::PrefixPair& pair) { announce(number, pair, 0, 0xffff); }
    void run(Duration duration);

    // The TLVs of one type that an interface has sent since `packets` was cleared.
    template <typename T>
    std::vector<T> sent(unsigned number,
                        const std::optional<net::Address>& destination = std::nullopt) const {
        std::vector<T> found;
        for (const wire::Tlv& tlv : all_sent(number, destination)) {
            if (const T* message = std::get_if<T>(&tlv)) found.push_back(*message);
        }
        return found;
    }
    // The metrics that a pair was sent with.
    std::vector<int> metrics_sent(unsigned number, const net::PrefixPair& pair) const;
    // The interface that a pair is forwarded on, or one of these.
    int exit_of(const net::PrefixPair& pair) const;
    static constexpr int absent = 0;
    static constexpr int held = -1;
    PairView view(const net::PrefixPair& pair) const { return router.find_pair(pair).value_or(PairView{}); }
    NeighbourView neighbour_view(unsigned number) const;
    std::uint64_t rejected(Rejection why) const;
    std::uint64_t refused(Limit limit) const;

    Time now = Time(1h);
    Router router;
    std::vector<Packet> packets;
    std::map<net::PrefixPair, RouteChange> installed;
    bool acknowledges_resets;
    bool acknowledges = false;  // other requests

private:
    void answer(const Packet& packet);
    std::vector<wire::Tlv> all_sent(unsigned number, const std::optional<net::Address>& destination) const;
};

}  // namespace xbabel::babel
