// Bounds-checked reading and plain writing of packets, TLVs and sub-TLVs, whatever they mean.
#pragma once

#include "xbabel/babel/tlv.hpp"

namespace xbabel::babel::wire {

// Reading past the end yields zeros and marks the reader as failed, so a caller checks once, at the end.
class Reader {
public:
    explicit Reader(Bytes bytes) : rest_(bytes) {}

    Bytes take(std::size_t count) {
        if (count > rest_.size()) {
            failed_ = true;
            rest_ = {};
            return {};
        }
        const Bytes taken = rest_.first(count);
        rest_ = rest_.subspan(count);
        return taken;
    }
    std::uint8_t u8() { return static_cast<std::uint8_t>(number(1)); }
    std::uint16_t u16() { return static_cast<std::uint16_t>(number(2)); }
    std::uint32_t u32() { return number(4); }

    Bytes rest() const { return rest_; }
    bool failed() const { return failed_; }

private:
    std::uint32_t number(std::size_t size) {
        std::uint32_t value = 0;
        for (const std::uint8_t byte : take(size)) value = value << 8 | byte;
        return value;
    }

    Bytes rest_;
    bool failed_ = false;
};

// Calls visit(type, body) for each TLV or sub-TLV. Stops, and returns false, at one that overruns the bytes.
template <typename Visitor>
bool for_each_tlv(Bytes bytes, const Visitor& visit) {
    for (Reader reader(bytes); !reader.rest().empty();) {
        const std::uint8_t type = reader.u8();
        const Bytes body = type == 0 ? Bytes{} : reader.take(reader.u8());
        if (reader.failed()) return false;
        visit(type, body);
    }
    return true;
}

// RFC 8966 §4.2.
struct Frame {
    Bytes covered;  // the header and the body, which a MAC covers
    Bytes body;
    Bytes trailer;
};

inline std::optional<Frame> split_packet(Bytes packet) {
    Reader reader(packet);
    if (reader.u8() != magic || reader.u8() != version) return std::nullopt;
    const Bytes body = reader.take(reader.u16());
    if (reader.failed()) return std::nullopt;
    return Frame{packet.first(header_size + body.size()), body, reader.rest()};
}

inline void put8(Buffer& out, unsigned value) { out.push_back(static_cast<std::uint8_t>(value)); }

inline void put16(Buffer& out, unsigned value) {
    put8(out, value >> 8);
    put8(out, value);
}

inline void put32(Buffer& out, std::uint32_t value) {
    put16(out, value >> 16);
    put16(out, value);
}

inline void put(Buffer& out, Bytes bytes) {
    for (const std::uint8_t byte : bytes) out.push_back(byte);
}

inline void put_tlv(Buffer& out, Type type, Bytes body) {
    put8(out, static_cast<unsigned>(type));
    put8(out, body.size());
    put(out, body);
}

// A header and the body.
inline Buffer make_packet(Bytes body) {
    Buffer packet;
    packet.reserve(header_size + body.size());
    put8(packet, magic);
    put8(packet, version);
    put16(packet, body.size());
    put(packet, body);
    return packet;
}

}  // namespace xbabel::babel::wire
