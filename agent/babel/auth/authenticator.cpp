#include "auth/authenticator.hpp"

#include <utility>

namespace xbabel::babel::auth {
namespace {

constexpr std::size_t fresh_size = 12;  // of indices and nonces; §7 asks for 8 bytes
constexpr std::size_t max_index_size = 32;
constexpr std::size_t max_nonce_size = 192;
constexpr Duration challenge_gap = 300ms;
constexpr Duration nonce_lifetime = 30s;
constexpr Duration index_lifetime = 5min;

// RFC 8967 §4.1.
wire::Buffer pseudo_header(const Endpoints& endpoints) {
    wire::Buffer header;
    for (const net::Address& address : {endpoints.source, endpoints.destination}) {
        wire::put(header, address.bytes());
        wire::put16(header, endpoints.port);
    }
    return header;
}

// What the first pass over a body finds (RFC 8967 §4.3).
struct Preparsed {
    std::optional<std::uint32_t> counter;
    wire::Bytes index;
    std::optional<wire::Bytes> request;
    std::vector<wire::Bytes> replies;
};

Preparsed preparse(wire::Bytes body) {
    Preparsed found;
    wire::for_each_tlv(body, [&](std::uint8_t number, wire::Bytes tlv) {
        const wire::Type type{number};
        if (type == wire::Type::pc && !found.counter && tlv.size() >= 4 && tlv.size() <= 4 + max_index_size) {
            found.counter = wire::Reader(tlv).u32();
            found.index = tlv.subspan(4);
        } else if (type == wire::Type::challenge_request && tlv.size() <= max_nonce_size) {
            found.request = tlv;
        } else if (type == wire::Type::challenge_reply) {
            found.replies.push_back(tlv);
        }
    });
    return found;
}

}  // namespace

void Authenticator::set_keys(std::span<const Key> keys) {
    macs_ = std::vector<Mac>(keys.begin(), keys.end());
    if (macs_.empty()) peers_.clear();
}

std::size_t Authenticator::overhead() const {
    std::size_t size = is_enabled() ? 2 + 4 + fresh_size : 0;
    for (const Mac& mac : macs_) size += 2 + mac.size();
    return size;
}

// RFC 8967 §4.2.
wire::Buffer Authenticator::seal(wire::Bytes body, const Endpoints& endpoints) {
    if (!is_enabled()) return wire::make_packet(body);
    if (counter_ == 0) index_ = fresh_bytes();  // at the start, and after an overflow
    wire::Buffer counter;
    wire::put32(counter, counter_++);
    wire::put(counter, index_);
    wire::Buffer counted(body.begin(), body.end());
    wire::put_tlv(counted, wire::Type::pc, counter);

    wire::Buffer packet = wire::make_packet(counted);
    const std::size_t covered = packet.size();
    const wire::Buffer header = pseudo_header(endpoints);
    for (const Mac& mac : macs_) {
        wire::put_tlv(packet, wire::Type::mac, mac.compute(header, wire::Bytes(packet).first(covered)));
    }
    return packet;
}

// RFC 8967 §4.3.
Verdict Authenticator::check(const wire::Frame& frame, const Endpoints& endpoints, std::size_t max_peers,
                             Time now) {
    if (const auto rejection = check_mac(frame, endpoints)) return {rejection};
    const Preparsed found = preparse(frame.body);
    if (!found.counter) return {Rejection::no_counter};
    Peer* peer = find_or_add(endpoints.source, max_peers, now);
    if (peer == nullptr) return {Rejection::neighbour_limit};

    const bool multicast = endpoints.destination.is_multicast();
    const auto is_our_nonce = [&](wire::Bytes reply) { return equal_secretly(reply, peer->nonce); };
    Verdict verdict;
    if (now < peer->nonce_expires && std::ranges::any_of(found.replies, is_our_nonce)) {
        peer->nonce_expires = long_ago;
        peer->index.assign(found.index.begin(), found.index.end());
        peer->windows.fill(ReplayWindow(*found.counter));
    } else if (now >= peer->index_expires || !std::ranges::equal(found.index, peer->index)) {
        verdict.rejection = Rejection::unknown_index;
    } else if (!peer->windows.at(multicast ? 1 : 0).accept(*found.counter)) {
        return {Rejection::replay};
    }

    if (found.request && !multicast && now >= peer->next_reply) {
        wire::put_tlv(verdict.response, wire::Type::challenge_reply, *found.request);
        peer->next_reply = now + challenge_gap;
        peer->challenged = true;
    }
    if (verdict.rejection) {
        put_challenge(verdict.response, *peer, now);
    } else {
        peer->index_expires = now + index_lifetime;
    }
    return verdict;
}

wire::Buffer Authenticator::challenge(const net::Address& peer, Time now) {
    wire::Buffer body;
    put_challenge(body, peers_[peer], now);
    return body;
}

bool Authenticator::is_verified(const net::Address& peer, Time now) const {
    const auto found = peers_.find(peer);
    return found != peers_.end() && now < found->second.index_expires;
}

bool Authenticator::take_challenged(const net::Address& peer) {
    const auto found = peers_.find(peer);
    return found != peers_.end() && std::exchange(found->second.challenged, false);
}

// One MAC is computed for each key, however many the packet carries.
std::optional<Rejection> Authenticator::check_mac(const wire::Frame& frame,
                                                  const Endpoints& endpoints) const {
    std::vector<wire::Bytes> offered;
    wire::for_each_tlv(frame.trailer, [&](std::uint8_t type, wire::Bytes tlv) {
        if (wire::Type{type} == wire::Type::mac) offered.push_back(tlv);
    });
    if (offered.empty()) return Rejection::no_mac;
    const wire::Buffer header = pseudo_header(endpoints);
    for (const Mac& mac : macs_) {
        const wire::Buffer expected = mac.compute(header, frame.covered);
        const auto is_expected = [&](wire::Bytes candidate) { return equal_secretly(candidate, expected); };
        if (std::ranges::any_of(offered, is_expected)) return std::nullopt;
    }
    return Rejection::bad_mac;
}

Authenticator::Peer* Authenticator::find_or_add(const net::Address& address, std::size_t max_peers,
                                                Time now) {
    if (const auto found = peers_.find(address); found != peers_.end()) return &found->second;
    std::erase_if(peers_, [&](const auto& item) {
        return now >= std::max(item.second.index_expires, item.second.nonce_expires);
    });
    return peers_.size() < max_peers ? &peers_[address] : nullptr;
}

// RFC 8967 §4.3.1.1.
void Authenticator::put_challenge(wire::Buffer& out, Peer& peer, Time now) {
    if (now < peer.next_challenge) return;
    peer.next_challenge = now + challenge_gap;
    peer.nonce = fresh_bytes();
    peer.nonce_expires = now + nonce_lifetime;
    wire::put_tlv(out, wire::Type::challenge_request, peer.nonce);
}

wire::Buffer Authenticator::fresh_bytes() {
    wire::Buffer bytes(fresh_size);
    entropy_(bytes);
    return bytes;
}

}  // namespace xbabel::babel::auth
