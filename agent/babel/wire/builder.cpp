#include "wire/builder.hpp"

#include "wire/framing.hpp"

namespace xbabel::babel::wire {
namespace {

// Writes a TLV's type when it is made, and its length when it goes out of scope.
class Enclosure {
public:
    Enclosure(Buffer& out, std::uint8_t type) : out_(out), start_(out.size() + 2) { put16(out, type << 8); }
    Enclosure(Buffer& out, Type type) : Enclosure(out, static_cast<std::uint8_t>(type)) {}
    Enclosure(const Enclosure&) = delete;
    Enclosure& operator=(const Enclosure&) = delete;
    ~Enclosure() { out_[start_ - 1] = static_cast<std::uint8_t>(out_.size() - start_); }

private:
    Buffer& out_;
    std::size_t start_;
};

void put_encoding(Buffer& out, Encoding encoding) { put8(out, static_cast<unsigned>(encoding)); }

Encoding encoding_of(net::Family family) {
    return family == net::Family::ipv4 ? Encoding::ipv4 : Encoding::ipv6;
}

Encoding encoding_of(const net::Address& address) {
    static const net::Prefix implied = net::Prefix::parse("fe80::/64").value_or(net::Prefix());
    return implied.contains(address) ? Encoding::link_local : encoding_of(address.family());
}

void put_address(Buffer& out, const net::Address& address) {
    put(out, address.bytes().subspan(encoding_of(address) == Encoding::link_local ? 8 : 0));
}

Bytes significant(const net::Prefix& prefix) {
    return prefix.address().bytes().first((prefix.length() + 7) / 8);
}

// RFC 9079 §5: a source of length zero is sent as no sub-TLV.
void put_pair(Buffer& out, const net::PrefixPair& pair, std::size_t omitted = 0) {
    put(out, significant(pair.dst()).subspan(omitted));
    if (!pair.is_source_specific()) return;
    const Enclosure sub_tlv(out, source_prefix_sub_tlv);
    put8(out, pair.src().length());
    put(out, significant(pair.src()));
}

}  // namespace

bool Builder::add(const Tlv& tlv) {
    const std::size_t size = body_.size();
    const State state = state_;
    std::visit([this](const auto& message) { write(message); }, tlv);
    if (body_.size() <= capacity_) return true;
    body_.resize(size);
    state_ = state;
    return false;
}

void Builder::pad_to_capacity() {
    while (body_.size() + 2 <= capacity_) {
        const Enclosure tlv(body_, Type::padn);
        body_.resize(std::min(capacity_, body_.size() + 255));
    }
    body_.resize(capacity_);  // a last odd byte is a Pad1
}

void Builder::write(const AckRequest& request) {
    const Enclosure tlv(body_, Type::ack_request);
    put16(body_, 0);
    put16(body_, request.opaque);
    put16(body_, request.interval.count());
}

void Builder::write(const Ack& ack) {
    const Enclosure tlv(body_, Type::ack);
    put16(body_, ack.opaque);
}

void Builder::write(const Hello& hello) {
    const Enclosure tlv(body_, Type::hello);
    put16(body_, hello.unicast ? unicast_flag : 0);
    put16(body_, hello.seqno.value);
    put16(body_, hello.interval.count());
    if (!hello.timestamp) return;
    const Enclosure sub_tlv(body_, timestamp_sub_tlv);
    put32(body_, *hello.timestamp);
}

void Builder::write(const Ihu& ihu) {
    const Enclosure tlv(body_, Type::ihu);
    put_encoding(body_, ihu.address ? encoding_of(*ihu.address) : Encoding::wildcard);
    put8(body_, 0);
    put16(body_, ihu.rxcost.value);
    put16(body_, ihu.interval.count());
    if (ihu.address) put_address(body_, *ihu.address);
    if (!ihu.echo) return;
    const Enclosure sub_tlv(body_, timestamp_sub_tlv);
    put32(body_, ihu.echo->origin);
    put32(body_, ihu.echo->received);
}

// A retraction needs neither a router-id nor a next hop, but some routers insist on both. Nor may it inherit
// the router-id of the update before it: babeld and BIRD drop whatever carries their own.
void Builder::write(const Update& update) {
    set_origin(update.origin);
    set_next_hop(update.next_hop);

    const net::Prefix& dst = update.pair.dst();
    const bool ipv6 = dst.family() == net::Family::ipv6;
    std::size_t omitted = 0;
    if (ipv6 && state_.ipv6_prefix) {
        const unsigned common = dst.address().common_length(state_.ipv6_prefix->address());
        omitted = std::min({common, dst.length(), state_.ipv6_prefix->length()}) / 8;
    }
    // Only plain routes set the default prefix: a router that skips the others might not note theirs.
    const bool sets_default = ipv6 && !update.pair.is_source_specific();
    if (sets_default) state_.ipv6_prefix = dst;

    const Enclosure tlv(body_, Type::update);
    put_encoding(body_,
                 dst.family() == update.next_hop.family() ? encoding_of(dst.family()) : Encoding::v4_via_v6);
    put8(body_, sets_default ? prefix_flag : 0);
    put8(body_, dst.length());
    put8(body_, omitted);
    put16(body_, update.interval.count());
    put16(body_, update.distance.seqno.value);
    put16(body_, update.distance.metric.value);
    put_pair(body_, update.pair, omitted);
}

void Builder::write(const WildcardRetraction& /*retraction*/) {
    const Enclosure tlv(body_, Type::update);
    put32(body_, 0);
    put16(body_, Interval::max().count());
    put16(body_, 0);
    put16(body_, infinity.value);
}

void Builder::write(const RouteRequest& request) {
    const Enclosure tlv(body_, Type::route_request);
    put_encoding(body_, request.pair ? encoding_of(request.pair->family()) : Encoding::wildcard);
    put8(body_, request.pair ? request.pair->dst().length() : 0);
    if (request.pair) put_pair(body_, *request.pair);
}

void Builder::write(const SeqnoRequest& request) {
    const Enclosure tlv(body_, Type::seqno_request);
    put_encoding(body_, encoding_of(request.pair.family()));
    put8(body_, request.pair.dst().length());
    put16(body_, request.seqno.value);
    put8(body_, request.hop_count);
    put8(body_, 0);
    put(body_, request.origin);
    put_pair(body_, request.pair);
}

void Builder::set_origin(const RouterId& origin) {
    if (state_.origin == origin) return;
    state_.origin = origin;
    const Enclosure tlv(body_, Type::router_id);
    put16(body_, 0);
    put(body_, origin);
}

void Builder::set_next_hop(const net::Address& address) {
    auto& current = address.family() == net::Family::ipv4 ? state_.ipv4_hop : state_.ipv6_hop;
    if (current == address) return;
    current = address;
    const Enclosure tlv(body_, Type::next_hop);
    put_encoding(body_, encoding_of(address));
    put8(body_, 0);
    put_address(body_, address);
}

}  // namespace xbabel::babel::wire
