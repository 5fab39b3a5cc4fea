#include "wire/parser.hpp"

#include "wire/framing.hpp"

namespace xbabel::babel::wire {
namespace {

using AddressBytes = std::array<std::uint8_t, 16>;

constexpr AddressBytes link_local_prefix = {0xfe, 0x80};

std::optional<net::Family> family_of(Encoding encoding) {
    if (encoding == Encoding::ipv4 || encoding == Encoding::v4_via_v6) return net::Family::ipv4;
    if (encoding == Encoding::ipv6 || encoding == Encoding::link_local) return net::Family::ipv6;
    return std::nullopt;
}

// `known` holds the leading bytes that the wire leaves out.
std::optional<net::Prefix> read_prefix(Reader& reader, Encoding encoding, unsigned length, Bytes known = {}) {
    const auto family = family_of(encoding);
    if (!family || length > net::address_bits(*family)) return std::nullopt;
    if (encoding == Encoding::link_local) known = Bytes(link_local_prefix).first(8);
    const std::size_t size = (length + 7) / 8;
    AddressBytes bytes{};
    std::ranges::copy(known, bytes.begin());
    std::ranges::copy(reader.take(size - std::min(size, known.size())), bytes.begin() + known.size());
    if (reader.failed()) return std::nullopt;
    return net::Prefix(net::Address(*family, bytes), length);
}

// RFC 9229 §4.2: v4-via-v6 never encodes a neighbour's address.
std::optional<net::Address> read_address(Reader& reader, Encoding encoding) {
    if (encoding == Encoding::v4_via_v6) return std::nullopt;
    const auto prefix = read_prefix(reader, encoding, encoding == Encoding::ipv4 ? 32 : 128);
    return prefix ? std::optional(prefix->address()) : std::nullopt;
}

RouterId to_router_id(Bytes bytes) {
    RouterId id{};
    bytes = bytes.last(std::min(bytes.size(), id.size()));
    std::ranges::copy_backward(bytes, id.end());
    return id;
}

struct SubTlvs {
    Bytes timestamp;
    std::optional<Bytes> source_prefix;
};

// Nothing if the enclosing TLV must be ignored (RFC 8966 §4.4, RFC 9079 §7).
std::optional<SubTlvs> read_sub_tlvs(const Reader& reader, bool allows_source = false) {
    SubTlvs found;
    bool understood = !reader.failed();
    const bool whole = for_each_tlv(reader.rest(), [&](std::uint8_t type, Bytes body) {
        if (type == timestamp_sub_tlv) {
            found.timestamp = body;
        } else if (type == source_prefix_sub_tlv && allows_source && !found.source_prefix) {
            found.source_prefix = body;
        } else if ((type & mandatory_bit) != 0) {
            understood = false;
        }
    });
    return whole && understood ? std::optional(found) : std::nullopt;
}

// Completes a destination from the sub-TLVs that follow it (RFC 9079 §7.1).
std::optional<net::PrefixPair> read_pair(const Reader& reader, Encoding encoding,
                                         const std::optional<net::Prefix>& dst) {
    const auto sub_tlvs = read_sub_tlvs(reader, true);
    if (!dst || !sub_tlvs) return std::nullopt;
    if (!sub_tlvs->source_prefix) return net::PrefixPair(*dst);
    Reader source(*sub_tlvs->source_prefix);
    const unsigned length = source.u8();
    const auto src = read_prefix(source, encoding, length);
    if (!src || length == 0) return std::nullopt;
    return net::PrefixPair(*dst, *src);
}

class Parser {
public:
    explicit Parser(const net::Address& sender) { next_hop(sender.family()) = sender; }

    void read(Type type, Reader reader) {
        if (!accept(type, reader)) ++parsed.ignored;
    }

    ParsedBody parsed;

private:
    bool accept(Type type, Reader& reader) {
        switch (type) {
            case Type::ack_request:
                reader.u16();
                return add_plain(AckRequest{reader.u16(), Interval(reader.u16())}, reader);
            case Type::ack:
                return add_plain(Ack{reader.u16()}, reader);
            case Type::hello:
                return read_hello(reader);
            case Type::ihu:
                return read_ihu(reader);
            case Type::router_id:
                return read_router_id(reader);
            case Type::next_hop:
                return read_next_hop(reader);
            case Type::update:
                return read_update(reader);
            case Type::route_request:
                return read_route_request(reader);
            case Type::seqno_request:
                return read_seqno_request(reader);
            default:
                return true;
        }
    }

    bool add(const Tlv& tlv) {
        parsed.tlvs.push_back(tlv);
        return true;
    }

    bool add_plain(const Tlv& tlv, const Reader& reader) { return read_sub_tlvs(reader) && add(tlv); }

    bool read_hello(Reader& reader) {
        Hello hello{(reader.u16() & unicast_flag) != 0, Seqno{reader.u16()}, Interval(reader.u16())};
        const auto sub_tlvs = read_sub_tlvs(reader);
        if (!sub_tlvs) return false;
        if (sub_tlvs->timestamp.size() >= 4) hello.timestamp = Reader(sub_tlvs->timestamp).u32();
        return add(hello);
    }

    bool read_ihu(Reader& reader) {
        const Encoding encoding{reader.u8()};
        reader.u8();
        Ihu ihu{std::nullopt, Metric{reader.u16()}, Interval(reader.u16())};
        if (encoding != Encoding::wildcard) {
            ihu.address = read_address(reader, encoding);
            if (!ihu.address) return false;
        }
        const auto sub_tlvs = read_sub_tlvs(reader);
        if (!sub_tlvs || ihu.interval == Interval::zero()) return false;
        if (Reader stamps(sub_tlvs->timestamp); stamps.rest().size() >= 8) {
            ihu.echo = Echo{stamps.u32(), stamps.u32()};
        }
        return add(ihu);
    }

    bool read_router_id(Reader& reader) {
        reader.u16();
        origin_ = to_router_id(reader.take(8));
        return is_valid(origin_);
    }

    bool read_next_hop(Reader& reader) {
        const Encoding encoding{reader.u8()};
        reader.u8();
        const auto address = read_address(reader, encoding);
        if (address) next_hop(address->family()) = address;
        return address.has_value();
    }

    bool read_update(Reader& reader) {
        const Encoding encoding{reader.u8()};
        const std::uint8_t flags = reader.u8();
        const unsigned length = reader.u8();
        const unsigned omitted = reader.u8();
        const Interval interval(reader.u16());
        const Distance distance{Seqno{reader.u16()}, Metric{reader.u16()}};
        if (encoding == Encoding::wildcard) {
            return distance.metric.is_infinite() && length == 0 && omitted == 0 &&
                   add_plain(WildcardRetraction{}, reader);
        }

        // The state changes before anything else can cause the TLV to be ignored (RFC 8966 §4.5).
        const auto dst = read_compressed(reader, encoding, length, omitted);
        if (!dst) return false;
        if ((flags & prefix_flag) != 0 && encoding != Encoding::link_local) {
            default_prefixes_.at(static_cast<std::size_t>(encoding)) = dst->address();
        }
        if ((flags & router_id_flag) != 0) origin_ = to_router_id(dst->address().bytes());

        const auto pair = read_pair(reader, encoding, dst);
        if (!pair) return false;
        const auto& via = next_hop(encoding == Encoding::ipv4 ? net::Family::ipv4 : net::Family::ipv6);
        if (distance.metric.is_finite() && (!via || !is_valid(origin_) || interval == Interval::zero())) {
            return false;
        }
        return add(Update{*pair, origin_, distance, interval, via.value_or(net::Address())});
    }

    std::optional<net::Prefix> read_compressed(Reader& reader, Encoding encoding, unsigned length,
                                               unsigned omitted) const {
        if (omitted == 0) return read_prefix(reader, encoding, length);
        if (!family_of(encoding)) return std::nullopt;
        const auto& known = default_prefixes_.at(static_cast<std::size_t>(encoding));
        if (!known || omitted > known->bytes().size()) return std::nullopt;
        return read_prefix(reader, encoding, length, known->bytes().first(omitted));
    }

    bool read_route_request(Reader& reader) {
        const Encoding encoding{reader.u8()};
        const unsigned length = reader.u8();
        if (encoding == Encoding::wildcard) return length == 0 && add_plain(RouteRequest{}, reader);
        const auto dst = read_prefix(reader, encoding, length);
        const auto pair = read_pair(reader, encoding, dst);
        return pair && add(RouteRequest{pair});
    }

    bool read_seqno_request(Reader& reader) {
        const Encoding encoding{reader.u8()};
        const unsigned length = reader.u8();
        const Seqno seqno{reader.u16()};
        const std::uint8_t hop_count = reader.u8();
        reader.u8();
        const RouterId origin = to_router_id(reader.take(8));
        const auto dst = read_prefix(reader, encoding, length);
        const auto pair = read_pair(reader, encoding, dst);
        return pair && hop_count != 0 && is_valid(origin) &&
               add(SeqnoRequest{*pair, origin, seqno, hop_count});
    }

    std::optional<net::Address>& next_hop(net::Family family) {
        return next_hops_.at(static_cast<std::size_t>(family));
    }

    std::array<std::optional<net::Address>, 5> default_prefixes_;  // by encoding
    std::array<std::optional<net::Address>, 2> next_hops_;         // by family
    RouterId origin_{};                                            // not valid until a TLV sets it
};

}  // namespace

std::optional<ParsedBody> parse_body(Bytes body, const net::Address& sender) {
    Parser parser(sender);
    const auto read = [&](std::uint8_t type, Bytes tlv) { parser.read(Type{type}, Reader(tlv)); };
    if (!for_each_tlv(body, read)) return std::nullopt;
    return std::move(parser.parsed);
}

}  // namespace xbabel::babel::wire
