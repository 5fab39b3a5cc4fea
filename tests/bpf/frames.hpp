// Packets for the forwarding programs, built byte by byte with no help from them.
#pragma once

#include <netinet/in.h>

#include <vector>

#include "xbabel/net/address.hpp"

namespace xbabel::test {

using Bytes = std::vector<std::uint8_t>;

struct Datagram {
    net::Address src;
    net::Address dst;
    std::uint8_t hop_limit = 64;
    std::uint8_t protocol = IPPROTO_UDP;
    Bytes payload = {0x30, 0x39, 0x00, 0x09, 0x00, 0x0c, 0x00, 0x00, 'p', 'i', 'n', 'g'};
    Bytes ipv4_options;
    std::uint16_t ipv4_id = 0x1234;
    std::uint8_t traffic_class = 0;

    bool is_ipv4() const { return dst.family() == net::Family::ipv4; }

    // Pads the payload, so that the whole has this many bytes.
    Datagram sized(std::size_t length) const {
        Datagram copy = *this;
        copy.payload.resize(length - (is_ipv4() ? 20 : 40), 0xab);
        return copy;
    }

    Datagram forwarded() const {
        Datagram copy = *this;
        --copy.hop_limit;
        return copy;
    }

    Bytes bytes() const {
        Bytes out = is_ipv4() ? ipv4_header() : ipv6_header();
        append(out, payload);
        return out;
    }

    Bytes frame(const net::MacAddress& to, const net::MacAddress& from) const {
        Bytes out(to.begin(), to.end());
        append(out, from);
        append_word(out, is_ipv4() ? 0x0800 : 0x86dd);
        append(out, bytes());
        return out;
    }

private:
    static void append(Bytes& out, std::span<const std::uint8_t> more) {
        out.insert(out.end(), more.begin(), more.end());
    }
    static void append_word(Bytes& out, std::size_t word) {
        out.push_back(static_cast<std::uint8_t>(word >> 8));
        out.push_back(static_cast<std::uint8_t>(word));
    }

    Bytes ipv4_header() const {
        const std::size_t size = 20 + ipv4_options.size();
        Bytes out = {static_cast<std::uint8_t>(0x40 + size / 4), traffic_class};
        append_word(out, size + payload.size());
        append_word(out, ipv4_id);
        append(out, Bytes{0x40, 0, hop_limit, protocol, 0, 0});
        append(out, src.bytes());
        append(out, dst.bytes());
        append(out, ipv4_options);
        unsigned sum = 0;
        for (std::size_t i = 0; i < size; i += 2) sum += out[i] * 256U + out[i + 1];
        while (sum > 0xffff) sum = (sum & 0xffff) + (sum >> 16);
        out[10] = static_cast<std::uint8_t>(~sum >> 8);
        out[11] = static_cast<std::uint8_t>(~sum);
        return out;
    }

    Bytes ipv6_header() const {
        Bytes out;
        append_word(out, 0x6005U | unsigned{traffic_class} << 4);
        append_word(out, 0x4321);
        append_word(out, payload.size());
        append(out, Bytes{protocol, hop_limit});
        append(out, src.bytes());
        append(out, dst.bytes());
        return out;
    }
};

}  // namespace xbabel::test
