// MAC authentication on one interface (RFC 8967), with the relaxed counters of RFC 9467.
#pragma once

#include <map>

#include "auth/crypto.hpp"
#include "auth/replay_window.hpp"
#include "wire/framing.hpp"
#include "xbabel/babel/statistics.hpp"

namespace xbabel::babel::auth {

struct Endpoints {
    net::Address source;
    net::Address destination;
    std::uint16_t port = 0;
};

struct AuthResult {
    std::optional<Rejection> rejection;
    wire::Buffer response;  // challenge TLVs for the sender, to go out before anything else
};

// What the first pass over a body finds (RFC 8967 §4.3).
struct Preparsed {
    std::optional<std::uint32_t> counter;
    wire::Bytes index;
    std::optional<wire::Bytes> request;
    std::vector<wire::Bytes> replies;
};

class Authenticator {
public:
    explicit Authenticator(Entropy entropy) : entropy_(std::move(entropy)) {}

    // What is known of peers outlasts a change of keys, so that keys rotate without a challenge.
    void set_keys(std::span<const Key> keys);
    bool is_enabled() const { return !macs_.empty(); }
    // The bytes that seal() adds to a body, the header aside.
    std::size_t overhead() const;

    // The whole packet for a body: with a counter and MACs if there are keys.
    wire::Buffer seal(wire::Bytes body, const Endpoints& endpoints);
    AuthResult check(const wire::Frame& frame, const Endpoints& endpoints, std::size_t max_peers, Time now);
    // A Challenge Request for a peer that has not spoken yet.
    wire::Buffer challenge(const net::Address& peer, Time now);

    bool is_verified(const net::Address& peer, Time now) const;
    // Whether the peer has challenged since the last call: until then, it dropped all that it was sent.
    bool take_challenged(const net::Address& peer);

private:
    struct Nonce {
        wire::Buffer bytes;
        Time expires;
    };

    // Kept apart from the neighbour table, which a replayed packet must not reach.
    struct Peer {
        // Notes the packet as seen if it is fresh.
        std::optional<Rejection> check_counter(const Preparsed& packet, bool multicast, Time now);

        wire::Buffer index;
        Time index_expires = long_ago;
        std::array<ReplayWindow, 2> windows;  // unicast, multicast
        // Several, since on a slow link a reply arrives after the next challenge has left.
        std::vector<Nonce> nonces;
        Time next_challenge = long_ago;
        Time next_reply = long_ago;
        bool challenged = false;
    };

    std::optional<Rejection> check_mac(const wire::Frame& frame, const Endpoints& endpoints) const;
    Peer* find_or_add(const net::Address& address, std::size_t max_peers, Time now);
    void put_challenge(wire::Buffer& out, Peer& peer, Time now);
    wire::Buffer fresh_bytes();

    Entropy entropy_;
    std::vector<Mac> macs_;
    wire::Buffer index_;
    std::uint32_t counter_ = 0;
    std::map<net::Address, Peer> peers_;
};

}  // namespace xbabel::babel::auth
