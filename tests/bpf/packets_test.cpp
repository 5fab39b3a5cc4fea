// What the programs do with each kind of packet, compared byte for byte.
#include <linux/pkt_sched.h>

#include "rig.hpp"

namespace xbabel::test {
namespace {

using enum net::Family;

struct Routed : Rig {
    Routed() { route_samples(); }
};

Bytes from_hex(std::string_view text) {
    Bytes bytes;
    for (std::size_t i = 0; i < text.size(); i += text[i] == ' ' ? 1 : 2) {
        if (text[i] != ' ') bytes.push_back(std::stoi(std::string(text.substr(i, 2)), nullptr, 16));
    }
    return bytes;
}

Bytes framed(const Datagram& datagram) { return datagram.frame(mac_of(lan), sender_mac); }

Bytes with_byte(Bytes frame, std::size_t offset, std::uint8_t value) {
    frame.at(offset) = value;
    return frame;
}

Datagram tcp_sample(net::Family family, std::uint8_t header_words) {
    Datagram datagram = sample(family).sized(3000);
    datagram.protocol = IPPROTO_TCP;
    datagram.payload[12] = header_words << 4;
    return datagram;
}

TEST_CASE_FIXTURE(Routed,
                  "forwarding changes the MACs, the hop limit and the IPv4 checksum, and no other byte") {
    const std::array<std::pair<std::string_view, std::string_view>, 2> fixtures = {{
        {"02000000000a 02aa00000001 0800 45000018 00004000 40fd aac2 c6120101 c6120201 cafef00d",
         "02bb00000001 02000000000b 0800 45000018 00004000 3ffd abc2 c6120101 c6120201 cafef00d"},
        {"02000000000a 02aa00000001 86dd 6b812345 0004 fd40 20010db8000100000000000000000001 "
         "20010db8000200000000000000000001 cafef00d",
         "02bb00000001 02000000000b 86dd 6b812345 0004 fd3f 20010db8000100000000000000000001 "
         "20010db8000200000000000000000001 cafef00d"},
    }};
    for (const Hook hook : both_hooks) {
        for (const auto& [input, output] : fixtures) {
            const Result result = run(hook, from_hex(input));
            CHECK(result.verdict == Verdict::redirect);
            CHECK(result.frame == as_sent(hook, from_hex(output)));
        }
    }
    const auto counters = counters_of(wan);
    CHECK(counters.xdp_packets == 2);
    CHECK(counters.tc_packets == 2);
    CHECK(counters.bytes == 2 * (24 + 44));
    CHECK(counters_of(lan).bytes == 0);
}

TEST_CASE_FIXTURE(Routed, "the IPv4 checksum stays right where it wraps") {
    Datagram datagram = sample(ipv4);
    datagram.ipv4_id = 0;
    const Bytes plain = datagram.bytes();
    // With this identification the checksum is zero. The others give the values on either side of the carry.
    const int zeroing = plain[10] << 8 | plain[11];
    for (const int offset : {-1, 0, 1, 0xff, 0x100, 0x101}) {
        datagram.ipv4_id = static_cast<std::uint16_t>(zeroing + offset);
        check_sent(datagram, wan);
    }
}

TEST_CASE_FIXTURE(Routed, "hop limits of 255, 64 and 2 fall by one, and 1 and 0 are the kernel's") {
    for (const auto family : both_families) {
        Datagram datagram = sample(family);
        for (const std::uint8_t hop_limit : {255, 64, 2, 1, 0}) {
            datagram.hop_limit = hop_limit;
            if (hop_limit > 1) check_sent(datagram, wan);
            if (hop_limit <= 1) CHECK(fate(datagram) == "hop_limit");
        }
    }
}

TEST_CASE_FIXTURE(Routed,
                  "a packet too big for the egress, in its family, or for the route is the kernel's") {
    edit_device(wan, [](auto& device) { device.ipv6.mtu = 1400; });
    for (const auto& [family, mtu] : {std::pair(ipv4, 1500), std::pair(ipv6, 1400)}) {
        check_sent(sample(family).sized(mtu), wan);
        CHECK(fate(sample(family).sized(mtu + 1)) == "too_big");

        fib::Action limited = gateway_on(wan);
        limited.mtu = 1300;
        route(net::PrefixPair(network(family, 2)), limited);
        check_sent(sample(family).sized(1300), wan);
        CHECK(fate(sample(family).sized(1301)) == "too_big");
    }
}

TEST_CASE_FIXTURE(Routed, "a GSO packet is judged by the size of its segments") {
    for (const auto& [family, header] : {std::pair(ipv4, 20U), std::pair(ipv6, 40U)}) {
        for (const std::uint8_t words : {5, 8, 15}) {
            const Bytes frame = framed(tcp_sample(family, words));
            const std::uint32_t largest = 1500 - header - 4 * words;
            CHECK(fate_at(Hook::tc, frame, largest) == "forwarded");
            CHECK(fate_at(Hook::tc, frame, largest + 1) == "too_big");
            CHECK(fate_at(Hook::tc, frame, 0) == "too_big");
        }
    }
}

TEST_CASE_FIXTURE(Routed, "options and broken headers are the kernel's") {
    Datagram with_options = sample(ipv4);
    with_options.ipv4_options = {0x94, 4, 0, 0};
    CHECK(fate(with_options) == "options");
    Datagram hop_by_hop = sample(ipv6);
    hop_by_hop.protocol = IPPROTO_HOPOPTS;
    CHECK(fate(hop_by_hop) == "options");

    const Bytes frame4 = framed(sample(ipv4));
    const Bytes frame6 = framed(sample(ipv6));
    CHECK(fate(with_byte(frame4, 25, frame4[25] ^ 1U)) == "malformed");  // the checksum
    CHECK(fate(with_byte(frame4, 14, 0x44)) == "malformed");
    CHECK(fate(with_byte(frame4, 14, 0x65)) == "malformed");
    CHECK(fate(with_byte(frame6, 14, 0x40)) == "malformed");
    CHECK(fate(with_byte(frame6, 19, 0)) == "malformed");  // a jumbogram's length
    for (const Bytes& frame : {frame4, frame6}) {
        CHECK(fate(Bytes(frame.begin(), frame.end() - 1)) == "malformed");
        // Newer kernels refuse a test run under tc for a frame that ends within its IP header.
        CHECK(fate_at(Hook::xdp, Bytes(frame.begin(), frame.begin() + 30)) == "malformed");
    }
}

TEST_CASE_FIXTURE(Routed, "extension headers that are not for routers pass through") {
    Datagram datagram = sample(ipv6);
    for (const std::uint8_t protocol : {IPPROTO_FRAGMENT, IPPROTO_DSTOPTS, IPPROTO_ROUTING}) {
        datagram.protocol = protocol;
        check_sent(datagram, wan);
    }
}

TEST_CASE_FIXTURE(Routed, "martian, link-local and multicast addresses are the kernel's, in either field") {
    route(pair("::/0"), gateway_on(wan));
    route(pair("0.0.0.0/0"), gateway_on(wan));
    for (const char* text :
         {"0.0.0.0", "0.0.0.1", "127.0.0.1", "169.254.0.1", "224.0.0.111", "240.0.0.1", "255.255.255.255",
          "::", "::1", "::ffff:198.18.0.1", "fe80::2", "fec0::1", "ff02::1:6"}) {
        INFO(std::string(text));
        const net::Address ordinary = host(ip(text).family(), 7);
        CHECK(fate({ordinary, ip(text)}) == "special_address");
        CHECK(fate({ip(text), ordinary}) == "special_address");
    }
    Datagram solicitation{host(ipv6, 1), host(ipv6, 2), 255, IPPROTO_ICMPV6, {135, 0, 0, 0}};
    CHECK(fate(solicitation) == "special_address");
    solicitation.payload[0] = 128;  // an echo request
    check_sent(solicitation, wan);
}

TEST_CASE_FIXTURE(Routed, "frames for another MAC, for a group or of another type are the kernel's") {
    for (const auto family : both_families) {
        const Bytes frame = framed(sample(family));
        for (std::size_t i = 0; i < 6; ++i) CHECK(fate(with_byte(frame, i, frame[i] ^ 4U)) == "other_mac");
        CHECK(fate(with_byte(frame, 0, 0x33)) == "special_address");
        CHECK(fate(with_byte(frame, 13, 0x06)) == "not_ip");
    }
}

TEST_CASE_FIXTURE(Routed, "a tagged frame is not routed as its parent link's") {
    for (const Bytes& tag : {from_hex("81000007"), from_hex("88a80007")}) {
        Bytes frame = framed(sample(ipv6));
        frame.insert(frame.begin() + 12, tag.begin(), tag.end());
        CHECK(fate(frame) == "vlan");
    }
}

TEST_CASE_FIXTURE(Routed, "a link's padding is not forwarded, and XDP sends no frame under 60 bytes") {
    for (const auto family : both_families) {
        for (const std::size_t length : {41, 45, 46, 47, 200}) {
            const Datagram datagram = sample(family).sized(length);
            const Bytes bare = datagram.forwarded().frame(gateway_mac, mac_of(wan));
            for (const std::size_t padding : {0, 1, 14}) {
                Bytes frame = framed(datagram);
                frame.resize(frame.size() + padding, 0xee);
                for (const Hook hook : both_hooks) CHECK(run(hook, frame).frame == as_sent(hook, bare));
            }
        }
    }
}

TEST_CASE_FIXTURE(Routed, "XDP passes a frame of several buffers on unedited, wherever its packet ends") {
    edit_device(wan, [](dataplane::Device& device) { device.ipv4.mtu = device.ipv6.mtu = 9000; });
    for (const auto family : both_families) {
        for (const std::size_t length : {1000, 6000}) {
            Bytes frame = framed(sample(family).sized(length));
            frame.resize(6014);
            // A test run fills a page, less the room before and after it, and then goes on in another.
            const Result result = run_program(Hook::xdp, plane.programs().xdp, frame);
            CHECK(result == Result{Verdict::pass, frame});
        }
    }
}

TEST_CASE_FIXTURE(Routed,
                  "under tc an IPv4 packet gets the priority that Linux derives from its type of service") {
    Datagram datagram = sample(ipv4);
    for (const auto& [tos, priority] :
         std::map<std::uint8_t, std::uint32_t>{{0x07, TC_PRIO_BESTEFFORT},
                                               {0x08, TC_PRIO_BULK},
                                               {0x10, TC_PRIO_INTERACTIVE},
                                               {0xb8, TC_PRIO_INTERACTIVE_BULK}}) {
        datagram.traffic_class = tos;
        CHECK(run(Hook::tc, framed(datagram)).priority == priority);
    }
}

}  // namespace
}  // namespace xbabel::test
