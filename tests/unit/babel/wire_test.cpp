// The codec against bytes that are written out from the RFCs' diagrams.
#include "bench.hpp"

namespace xbabel::babel {
namespace {

using namespace wire;
using Tlvs = std::vector<Tlv>;

const std::string origin_tlv = "060a 0000 0200000000000009 ";
const std::string plain_update = "0810 02 00 30 00 0640 0007 0060 20010db80001 ";
const Update parsed_update{lan, far_id, {{7}, {96}}, 16s, neighbour(1)};

Tlvs parse(const std::string& digits) { return decode(hex(digits)); }

Update update_of(const net::PrefixPair& pair, const net::Address& next_hop = neighbour(1)) {
    return {pair, far_id, {{7}, {96}}, 16s, next_hop};
}

TEST_CASE("every TLV is written as the RFCs draw it, and read back") {
    const std::vector<std::pair<Tlv, std::string>> cases = {
        {AckRequest{0x1234, 2s}, "0206 0000 1234 00c8"},
        {Ack{0x1234}, "0302 1234"},
        {Hello{false, {5}, 4s}, "0406 0000 0005 0190"},
        {Hello{true, {5}, 0s, 0x01020304}, "040c 8000 0005 0000 0304 01020304"},
        {Ihu{self, {96}, 12s}, "050e 03 00 0060 04b0 00000000000000ff"},
        {Ihu{std::nullopt, {96}, 12s, Echo{1, 2}}, "0510 00 00 0060 04b0 0308 00000001 00000002"},
        {parsed_update, origin_tlv + "0810 02 80 30 00 0640 0007 0060 20010db80001"},
        {update_of(lan_from_site),
         origin_tlv + "0819 02 00 30 00 0640 0007 0060 20010db80001 8007 30 20010db8000a"},
        {update_of(pair("198.18.0.0/15"), ip("192.0.2.1")),
         origin_tlv + "0706 01 00 c0000201 080c 01 00 0f 00 0640 0007 0060 c612"},
        {update_of(pair("0.0.0.0/0", "198.18.1.0/24")),
         origin_tlv + "0810 04 00 00 00 0640 0007 0060 8004 18 c61201"},
        {WildcardRetraction{}, "080a 00 00 00 00 ffff 0000 ffff"},
        {RouteRequest{}, "0902 00 00"},
        {RouteRequest{pair("198.18.0.0/15")}, "0904 01 0f c612"},
        {RouteRequest{pair("::/0", "2001:db8::/32")}, "0909 02 00 8005 20 20010db8"},
        {SeqnoRequest{lan_from_site, far_id, {8}, 64},
         "0a1d 02 30 0008 40 00 0200000000000009 20010db80001 8007 30 20010db8000a"},
    };
    for (const auto& item : cases) {
        CAPTURE(item.second);
        CHECK(body_of({item.first}, neighbour(1)) == hex(item.second));
        CHECK(parse(item.second) == Tlvs{item.first});
    }
}

TEST_CASE("updates share a router-id and leading bytes, and one that does not fit changes nothing") {
    Builder builder(45, neighbour(1));
    CHECK(builder.add(parsed_update));
    CHECK_FALSE(builder.add(Update{pair("2001:db8:2::/48"), other_id, {}, 1s, neighbour(1)}));
    CHECK(builder.add(update_of(pair("2001:db8:3::/48"))));
    CHECK(builder.body().size() == 12 + 18 + 13);
    CHECK(decode(builder.body()) == Tlvs{parsed_update, update_of(pair("2001:db8:3::/48"))});
}

TEST_CASE("padding fills a body to any size with zeros") {
    for (std::size_t size = 4; size < 600; ++size) {
        Builder builder(size, self);
        builder.add(Ack{1});
        builder.pad_to_capacity();
        REQUIRE(builder.body().size() == size);
        REQUIRE(decode(builder.body()) == Tlvs{Ack{1}});
    }
    Builder builder(4, self);
    builder.pad_to_capacity();
    CHECK(std::ranges::equal(builder.body(), hex("0102 0000")));
}

TEST_CASE("unknown TLVs, optional sub-TLVs, reserved fields and unknown flags are passed over") {
    CHECK(parse("00 0101 00 6302 ffff 0302 0001") == Tlvs{Ack{1}});
    CHECK(parse("040b 7fff 0005 0190 00 7f02 ffff") == Tlvs{Hello{false, {5}, 4s}});
    CHECK(parse("0206 ffff 0001 0001") == Tlvs{AckRequest{1, Interval(1)}});
    CHECK(parse("060a ffff 0200000000000009 0810 02 3f 2f 00 0640 0007 0060 20010db80001") ==
          Tlvs{update_of(pair("2001:db8::/47"))});
}

TEST_CASE("a timestamp that is too short is ignored, and one that is too long is cut") {
    CHECK(parse("040b 0000 0005 0190 0303 010203") == Tlvs{Hello{false, {5}, 4s}});
    CHECK(parse("040d 0000 0005 0190 0305 00000001 ff") == Tlvs{Hello{false, {5}, 4s, 1}});
}

TEST_CASE("a TLV that breaks a rule is ignored, and the rest of its packet is not") {
    const std::vector<std::pair<std::string, std::string>> cases = {
        {"too short", "0404 0000 0005"},
        {"a sub-TLV that overruns", "0409 0000 0005 0190 0105 00"},
        {"an unknown mandatory sub-TLV", "0408 0000 0005 0190 c800"},
        {"a source prefix in a Hello", "040a 0000 0005 0190 8002 08 20"},
        {"an IHU with an unknown encoding", "050a 09 00 0060 04b0 c0000201"},
        {"an IHU with the v4-via-v6 encoding", "050a 04 00 0060 04b0 c0000201"},
        {"an IHU with interval 0", "0506 00 00 0060 0000"},
        {"an update without a router-id", plain_update},
        {"a router-id of ones", "060a 0000 ffffffffffffffff" + plain_update},
        {"an update with an unknown encoding", origin_tlv + "080b 09 00 08 00 0640 0007 0060 20"},
        {"an update with interval 0", origin_tlv + "080b 02 00 08 00 0000 0007 0060 20"},
        {"omitted bytes without a default", origin_tlv + "080b 02 00 10 01 0640 0007 0060 01"},
        {"a prefix longer than an address", origin_tlv + "080f 04 00 21 00 0640 0007 0060 c612000000"},
        {"IPv4 without a next hop", origin_tlv + "080b 01 00 08 00 0640 0007 0060 c6"},
        {"a v4-via-v6 next hop", origin_tlv + "0706 04 00 c0000201 080b 01 00 08 00 0640 0007 0060 c6"},
        {"a finite wildcard", origin_tlv + "080a 00 00 00 00 0640 0007 0060"},
        {"a wildcard retraction with a length", "080a 00 00 08 00 0640 0007 ffff"},
        {"a wildcard retraction with omitted bytes", "080a 00 00 00 01 0640 0007 ffff"},
        {"a wildcard request with a length", "0902 00 08"},
        {"a wildcard seqno request", "0a0e 00 00 0008 40 00 0200000000000009"},
        {"a hop count of 0", "0a0e 02 00 0008 00 00 0200000000000009"},
        {"a request for router-id 0", "0a0e 02 00 0008 40 00 0000000000000000"},
    };
    for (const auto& item : cases) {
        CAPTURE(item.first);
        CHECK(parse(item.second + "0302 0001") == Tlvs{Ack{1}});
    }
}

TEST_CASE("a retraction needs neither a router-id nor a next hop") {
    const Tlvs tlvs = parse("080b 01 00 08 00 0640 0007 ffff c6");
    CHECK(std::get<Update>(tlvs.at(0)).pair == pair("198.0.0.0/8"));
}

TEST_CASE("IPv4 and v4-via-v6 each have their own default prefix and next hop") {
    const Tlvs tlvs = parse(origin_tlv +
                            "0706 01 00 c0000201  070a 03 00 0000000000000005"
                            "080d 01 80 18 00 0640 0007 0060 c61201  080d 04 80 18 00 0640 0007 0060 cb0071"
                            "080b 01 00 18 02 0640 0007 0060 02      080b 04 00 18 02 0640 0007 0060 72");
    CHECK(tlvs.at(2) == Tlv{update_of(pair("198.18.2.0/24"), ip("192.0.2.1"))});
    CHECK(tlvs.at(3) == Tlv{update_of(pair("203.0.114.0/24"), ip("fe80::5"))});
}

TEST_CASE("requests mean the same with the IPv4 and the v4-via-v6 encoding") {
    CHECK(parse("0904 04 0f c612") == Tlvs{RouteRequest{pair("198.18.0.0/15")}});
    CHECK(parse("0a10 04 0f 0008 40 00 0200000000000009 c612") ==
          Tlvs{SeqnoRequest{pair("198.18.0.0/15"), far_id, {8}, 64}});
}

TEST_CASE("the router-id flag takes the id from the end of the address") {
    const Tlvs tlvs = parse("080e 04 40 20 00 0640 0007 0060 c6120001");
    CHECK(std::get<Update>(tlvs.at(0)).origin == RouterId{0, 0, 0, 0, 198, 18, 0, 1});
}

TEST_CASE("padding before a source prefix is passed over") {
    CHECK(parse(origin_tlv + "081d 02 00 30 00 0640 0007 0060 20010db80001 00 010100 8007 30 20010db8000a") ==
          Tlvs{update_of(lan_from_site)});
}

TEST_CASE("a TLV with two source prefixes is ignored, and it alone") {
    const std::string two = "8002 08 20 8002 08 30 ";
    CHECK(parse(origin_tlv + "0812 02 00 00 00 0640 0007 0060" + two + "090a 02 00" + two +
                "0a16 02 00 0008 40 00 0200000000000009" + two + plain_update) == Tlvs{parsed_update});
}

TEST_CASE("a TLV with an unknown mandatory sub-TLV is ignored, but still sets the parser's state") {
    CHECK(parse("060c 0000 0200000000000009 c800  070c 03 00 0000000000000005 c800"
                "0812 02 80 30 00 0640 0007 0060 20010db80002 c800  080b 02 00 30 05 0640 0007 0060 01") ==
          Tlvs{update_of(lan, ip("fe80::5"))});
    CHECK(parse("081c 02 40 80 00 0640 0007 0060 20010db800000000 0200000000000009 c800" + plain_update) ==
          Tlvs{parsed_update});
}

TEST_CASE("a source prefix that is empty, cut short, too long or on a wildcard voids its TLV") {
    for (const char* tlv : {"080c 02 00 00 00 0640 0007 0060 8000", "080d 02 00 00 00 0640 0007 0060 8001 00",
                            "080f 02 00 00 00 0640 0007 0060 8003 11 2001",
                            "0812 04 00 00 00 0640 0007 0060 8006 21 c612000000",
                            "080e 00 00 00 00 0640 0007 ffff 8002 08 20", "0906 00 00 8002 08 20"}) {
        CAPTURE(std::string(tlv));
        CHECK(parse(fmt::format("{}{}{}", origin_tlv, tlv, plain_update)) == Tlvs{parsed_update});
    }
}

TEST_CASE("extra bytes and bits in a source prefix are ignored") {
    CHECK(parse(origin_tlv + "0811 02 00 00 00 0640 0007 0060 8005 0c 200f ffff") ==
          Tlvs{update_of(pair("::/0", "2000::/12"))});
}

TEST_CASE("the destination of a source-specific update is compressed, and its source is not") {
    CHECK(parse(origin_tlv + "0819 02 80 30 00 0640 0007 0060 20010db80002 8007 30 20010db8000b"
                             "0814 02 00 30 05 0640 0007 0060 01 8007 30 20010db8000a")
              .at(1) == Tlv{update_of(lan_from_site)});
}

}  // namespace
}  // namespace xbabel::babel
