#include "auth/authenticator.hpp"

#include <utility>

namespace xbabel::babel::auth {
namespace {

constexpr std::size_t fresh_size = 12;  // of indices and nonces; §7 asks for 8 bytes
constexpr std::size_t max_index_size = 32;
constexpr std::size_t max_nonce_size = 192;
constexpr std::size_t max_nonces = 8;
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
AuthResult Authenticator::check(const wire::Frame& frame, const Endpoints& endpoints, std::size_t max_peers,
                                Time now) {
    if (const auto rejection = check_mac(frame, endpoints)) return {rejection};
    const Preparsed found = preparse(frame.body);
    Peer* peer = find_or_add(endpoints.source, max_peers, now);
    if (peer == nullptr) return {Rejection::neighbour_limit};

    const bool multicast = endpoints.destination.is_multicast();
    AuthResult verdict{peer->check_counter(found, multicast, now)};
    if (found.request && !multicast && verdict.rejection != Rejection::replay && now >= peer->next_reply) {
        wire::put_tlv(verdict.response, wire::Type::challenge_reply, *found.request);
        peer->next_reply = now + challenge_gap;
        peer->challenged = true;
    }
    if (verdict.rejection == Rejection::unknown_index) put_challenge(verdict.response, *peer, now);
    return verdict;
}

std::optional<Rejection> Authenticator::Peer::check_counter(const Preparsed& packet, bool multicast,
                                                            Time now) {
    if (!packet.counter) return Rejection::no_counter;
    const auto is_answered = [&](const Nonce& nonce) {
        const auto is_nonce = [&](wire::Bytes reply) { return equal_secretly(reply, nonce.bytes); };
        return now < nonce.expires && std::ranges::any_of(packet.replies, is_nonce);
    };
    if (std::ranges::any_of(nonces, is_answered)) {
        nonces.clear();
        index.assign(packet.index.begin(), packet.index.end());
        windows.fill(ReplayWindow(*packet.counter));
    } else if (now >= index_expires || !std::ranges::equal(packet.index, index)) {
        return Rejection::unknown_index;
    } else if (!windows.at(multicast ? 1 : 0).accept(*packet.counter)) {
        return Rejection::replay;
    }
    index_expires = now + index_lifetime;
    return std::nullopt;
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
        return now >= std::max(item.second.index_expires, item.second.next_challenge + nonce_lifetime);
    });
    return peers_.size() < max_peers ? &peers_[address] : nullptr;
}

// RFC 8967 §4.3.1.1.
void Authenticator::put_challenge(wire::Buffer& out, Peer& peer, Time now) {
    if (now < peer.next_challenge) return;
    peer.next_challenge = now + challenge_gap;
    if (peer.nonces.size() == max_nonces) peer.nonces.erase(peer.nonces.begin());
    peer.nonces.push_back({fresh_bytes(), now + nonce_lifetime});
    wire::put_tlv(out, wire::Type::challenge_request, peer.nonces.back().bytes);
}

wire::Buffer Authenticator::fresh_bytes() {
    wire::Buffer bytes(fresh_size);
    entropy_(bytes);
    return bytes;
}

}  // namespace xbabel::babel::auth
