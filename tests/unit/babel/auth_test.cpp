// MAC authentication (RFC 8967, RFC 9467).
#include "auth/authenticator.hpp"
#include "bench.hpp"

namespace xbabel::babel {
namespace {

const Key hmac_key{"one", MacAlgorithm::hmac_sha256, {'o', 'n', 'e'}};
const Key blake_key{"two", MacAlgorithm::blake2s128, {'t', 'w', 'o'}};

// Neighbour 1, which builds its packets by hand, and a router that has `hmac_key`.
struct Peer {
    explicit Peer(bool permissive = false)
        : bench(Startup{}, 1, {.keys = {hmac_key}, .accept_unauthenticated = permissive}) {}

    static wire::Buffer sign(const std::string& body, const net::Address& destination,
                             const Key& key = hmac_key) {
        wire::Buffer header;
        for (const net::Address& address : {neighbour(1), destination}) {
            wire::put(header, address.bytes());
            wire::put16(header, 6696);
        }
        wire::Buffer packet = wire::make_packet(hex(body));
        wire::put_tlv(packet, wire::Type::mac, auth::Mac(key).compute(header, packet));
        return packet;
    }

    // Whether the router acted on the packet.
    bool send(const wire::Buffer& packet, const net::Address& destination = self) {
        const auto accepted = [&] { return bench.router.statistics().tlvs_received[3]; };
        const std::uint64_t before = accepted();
        bench.deliver({1, neighbour(1), 6696, destination, packet});
        return accepted() != before;
    }
    bool send(std::uint32_t counter, const std::string& tlvs = "", const net::Address& destination = self) {
        return send(sign(fmt::format("0302 0001 1105 {:08x} {} {}", counter, index, tlvs), destination),
                    destination);
    }

    // The bodies, in hex, of the TLVs of one type that the router has sent to this neighbour.
    std::vector<std::string> received(wire::Type wanted) const {
        std::vector<std::string> bodies;
        for (const Packet& packet : bench.packets) {
            wire::for_each_tlv(wire::Bytes(packet.bytes).subspan(4),
                               [&](std::uint8_t type, wire::Bytes body) {
                                   if (wire::Type{type} != wanted || packet.destination != neighbour(1))
                                       return;
                                   bodies.push_back(fmt::format("{:02x}", fmt::join(body, "")));
                               });
        }
        return bodies;
    }
    std::string reply() const { return "130c" + received(wire::Type::challenge_request).back(); }

    void authenticate() {
        send(999);
        REQUIRE(send(1000, reply()));
    }

    Bench bench;
    std::string index = "aa";
};

// The digests are from Python's hmac and hashlib.
TEST_CASE("a sealed packet has one counter, and a MAC for each key over the pseudo-header") {
    auth::Authenticator authenticator([](std::span<std::uint8_t> bytes) { std::ranges::fill(bytes, 7); });
    authenticator.set_keys(std::vector{hmac_key, blake_key});
    const auto seal = [&] { return authenticator.seal(hex("0302 0001"), {neighbour(1), group, 6696}); };
    CHECK(seal() == hex("2a02 0016 0302 0001 1110 00000000 070707070707070707070707"
                        "1020 cb06a7ba67d373e1ec69e8fa7572ef07b40c17e904f6ecddc6d8449aa39421f0"
                        "1010 c2011d890e73b0d4e3f808a5eec91dd2"));
    CHECK(seal().at(13) == 1);
    CHECK(seal().size() == 4 + 4 + authenticator.overhead());
}

TEST_CASE("a key that libcrypto refuses is named by its id") {
    const Key too_long{"long", MacAlgorithm::blake2s128, wire::Buffer(33, 1)};
    CHECK_THROWS_WITH(auth::Mac{too_long}, doctest::Contains("key \"long\""));
}

TEST_CASE("a packet without a valid MAC or a counter creates no state and gets no answer") {
    Peer peer;
    const std::string body = "0302 0001 1105 00000001 aa 1201 55";
    wire::Buffer tampered = Peer::sign(body, self);
    tampered.at(7) ^= 1;
    const wire::Buffer misplaced = wire::make_packet(wire::Bytes(Peer::sign(body, self)).subspan(4));
    for (const wire::Buffer& packet :
         {wire::make_packet(hex(body)), misplaced, tampered, Peer::sign(body, self, blake_key),
          Peer::sign(body, group), Peer::sign("0302 0001", self)}) {
        CHECK_FALSE(peer.send(packet));
    }
    CHECK(peer.bench.rejected(Rejection::no_mac) == 2);
    CHECK(peer.bench.rejected(Rejection::bad_mac) == 3);
    CHECK(peer.bench.rejected(Rejection::no_counter) == 1);
    CHECK(peer.bench.router.neighbours().empty());
    CHECK(peer.received(wire::Type::pc).empty());
    CHECK(peer.bench.router.take_events().size() == 1);
}

TEST_CASE("an unknown index is challenged, and only the right nonce gets it accepted, once") {
    Peer peer;
    CHECK_FALSE(peer.send(1));
    CHECK_FALSE(peer.send(2, "130c 000000000000000000000000"));
    CHECK(peer.bench.router.neighbours().empty());
    const std::string reply = peer.reply();
    CHECK(peer.send(3, reply));
    CHECK(peer.bench.neighbour_view(1).authenticated);
    CHECK_FALSE(peer.send(3, reply));
    peer.index = "bb";
    CHECK_FALSE(peer.send(4, reply));
}

TEST_CASE("a nonce expires after 30 seconds") {
    Peer peer;
    peer.send(1);
    peer.bench.run(30s);
    CHECK_FALSE(peer.send(2, peer.reply()));
}

TEST_CASE("challenges and replies are limited to one every 300 ms, and each nonce is new") {
    Peer peer;
    for (std::uint32_t counter = 0; counter < 50; ++counter) peer.send(counter, "1201 55");
    const auto nonces = peer.received(wire::Type::challenge_request);
    REQUIRE(nonces.size() == 2);
    CHECK(nonces[0] != nonces[1]);
    CHECK(peer.received(wire::Type::challenge_reply) == std::vector<std::string>{"55", "55"});
}

TEST_CASE("a challenge that was sent to the multicast group is ignored") {
    Peer peer;
    peer.authenticate();
    CHECK(peer.send(1001, "1201 55", group));
    CHECK(peer.received(wire::Type::challenge_reply).empty());
}

TEST_CASE("each counter is accepted once, in any order within separate unicast and multicast windows") {
    Peer peer;
    peer.authenticate();
    CHECK_FALSE(peer.send(999));
    CHECK_FALSE(peer.send(1000, "", group));
    CHECK(peer.send(2000));
    CHECK(peer.send(1873));
    CHECK_FALSE(peer.send(1873));
    CHECK_FALSE(peer.send(1872));
    CHECK(peer.send(1001, "", group));
    CHECK_FALSE(peer.send(1001, "", group));
    CHECK(peer.bench.rejected(Rejection::replay) == 5);
}

TEST_CASE("only the first counter in a packet counts") {
    Peer peer;
    peer.authenticate();
    CHECK_FALSE(peer.send(1000, "1105 00001000 aa"));
    CHECK(peer.send(1001, "1105 00000001 bb"));
}

TEST_CASE("a replayed update does not bring a retracted route back") {
    Peer peer;
    peer.authenticate();
    const auto text = [](const std::vector<wire::Tlv>& tlvs) {
        return fmt::format("{:02x}", fmt::join(body_of(tlvs, neighbour(1)), ""));
    };
    const std::string update = text({wire::Hello{false, {1}, 60s}, wire::Ihu{self, {96}, 60s},
                                     wire::Update{lan, far_id, {}, 60s, neighbour(1)}});
    peer.send(1001, update);
    CHECK(peer.bench.exit_of(lan) == 1);
    peer.send(1002, text({wire::WildcardRetraction{}}));
    peer.send(1001, update);
    CHECK(peer.bench.exit_of(lan) == Bench::held);
}

TEST_CASE("an index is forgotten five minutes after the last accepted packet, despite failed challenges") {
    Peer peer;
    peer.authenticate();
    peer.index = "bb";
    for (std::uint32_t minute = 0; minute < 5; ++minute) {
        peer.bench.run(1min);
        peer.send(minute);
    }
    peer.index = "aa";
    CHECK_FALSE(peer.send(1001));
}

TEST_CASE("the permissive mode accepts and counts what fails, and still completes the challenge") {
    Peer peer(true);
    CHECK(peer.send(wire::make_packet(hex("0302 0001"))));
    peer.authenticate();
    CHECK(peer.bench.router.statistics().accepted_unauthenticated == 2);
    peer.bench.router.set_interface(link_to(1), {.keys = {blake_key, hmac_key}}, peer.bench.now);
    CHECK(peer.send(1001));
    CHECK(peer.bench.router.interfaces().at(0).settings.keys.at(0).secret.empty());
}

}  // namespace
}  // namespace xbabel::babel
