// Real traffic, against tcpdump's reading of it.
#include <fstream>

#include "bench.hpp"
#include "support/skip.hpp"

namespace xbabel::babel {
namespace {

using Lines = std::vector<std::string>;

struct Captured {
    net::Address source;
    wire::Buffer body;
};

// The Babel packets of a little-endian pcap file with Ethernet, raw or Linux cooked frames.
std::vector<Captured> read_capture(const std::filesystem::path& path) {
    std::ifstream file(path, std::ios::binary);
    const wire::Buffer bytes(std::istreambuf_iterator<char>(file), {});
    wire::Reader reader(bytes);
    reader.take(20);
    const std::map<unsigned, std::size_t> header_sizes = {{1, 14}, {101, 0}, {113, 16}};
    const std::size_t link_header = header_sizes.at(__builtin_bswap32(reader.u32()));
    std::vector<Captured> packets;
    while (!reader.rest().empty()) {
        reader.take(8);
        const std::size_t size = __builtin_bswap32(reader.u32());
        reader.take(4);
        const wire::Bytes ipv6 = reader.take(size).subspan(link_header);
        const auto frame = wire::split_packet(ipv6.subspan(48));
        if (ipv6[6] != 17 || !frame) continue;
        packets.push_back({{net::Family::ipv6, ipv6.subspan(8)}, {frame->body.begin(), frame->body.end()}});
    }
    return packets;
}

std::string interval_text(Interval interval) { return fmt::format("{:.2f}s", interval.count() / 100.0); }
std::string timestamp_text(std::uint32_t stamp) { return fmt::format("{:.6f}s", stamp / 1e6); }

std::string describe(const wire::Tlv& tlv) {
    if (const auto* hello = std::get_if<wire::Hello>(&tlv)) {
        return fmt::format("Hello seqno {} interval {}{}", hello->seqno.value, interval_text(hello->interval),
                           hello->timestamp ? " sub-timestamp " + timestamp_text(*hello->timestamp) : "");
    }
    if (const auto* ihu = std::get_if<wire::Ihu>(&tlv)) {
        std::string text = fmt::format("IHU {} rxcost {} interval {}", ihu->address.value_or(net::Address()),
                                       ihu->rxcost.value, interval_text(ihu->interval));
        if (!ihu->echo) return text;
        return text + " sub-timestamp " + timestamp_text(ihu->echo->origin) + "|" +
               timestamp_text(ihu->echo->received);
    }
    if (const auto* update = std::get_if<wire::Update>(&tlv)) {
        return fmt::format("Update {} metric {} seqno {} interval {}{}", update->pair,
                           update->distance.metric.value, update->distance.seqno.value,
                           interval_text(update->interval),
                           update->pair.family() != update->next_hop.family() ? " (v4-via-v6)" : "");
    }
    const auto& request = std::get<wire::SeqnoRequest>(tlv);
    return fmt::format("Seqno Request ({} hops) for {} seqno {} id {}", request.hop_count, request.pair,
                       request.seqno.value, to_string(request.origin));
}

std::vector<wire::Tlv> decode_capture(const std::filesystem::path& path) {
    std::vector<wire::Tlv> tlvs;
    for (const Captured& packet : read_capture(path)) {
        std::ranges::copy(decode(packet.body, packet.source), std::back_inserter(tlvs));
    }
    return tlvs;
}

// tcpdump's lines for messages. What only sets the parser's state, and the retired diversity extension, go.
Lines read_decoding(const std::filesystem::path& path) {
    std::ifstream file(path);
    Lines lines;
    for (std::string line; std::getline(file, line);) {
        if (line.starts_with("\tUpdate")) line = "\tUpdate" + line.substr(line.find(' '));
        for (const char* kind : {"\tHello", "\tIHU", "\tUpdate", "\tSeqno Request"}) {
            if (line.starts_with(kind)) lines.push_back(line.substr(1, line.find(" sub-diversity") - 1));
        }
    }
    return lines;
}

TEST_CASE("captured packets decode as tcpdump decodes them") {
    const auto folder = test::data_file("captures");
    if (!folder) return;
    for (const auto& [capture, decoding] :
         {std::pair("babel", "babel1v"), {"babel_rtt", "babel_rtt"}, {"babel_v4viav6", "babel_v4viav6"}}) {
        const Lines expected = read_decoding(*folder / fmt::format("{}.out", decoding));
        const auto tlvs = decode_capture(*folder / fmt::format("{}.pcap", capture));
        REQUIRE(expected.size() >= 5);
        REQUIRE(tlvs.size() == expected.size());
        for (std::size_t index = 0; index < tlvs.size(); ++index)
            CHECK(describe(tlvs[index]) == expected[index]);
    }
}

TEST_CASE("captured updates take their router-id and next hop from what precedes them") {
    const auto folder = test::data_file("captures");
    if (!folder) return;
    const auto by_flag = std::get<wire::Update>(decode_capture(*folder / "babel.pcap").at(3));
    CHECK(to_string(by_flag.origin) == "02:18:84:ff:fe:1a:61:5d");
    CHECK(by_flag.next_hop == ip("192.168.4.25"));
    const auto by_tlv = std::get<wire::Update>(decode_capture(*folder / "babel_rtt.pcap").back());
    CHECK(to_string(by_tlv.origin) == "48:5f:08:26:dc:36:6d:ad");
    CHECK(by_tlv.next_hop == ip("192.168.42.1"));
}

TEST_CASE("captured packets with Pad1 have the TLVs that tcpdump lists") {
    const auto folder = test::data_file("captures");
    if (!folder) return;
    const std::map<int, std::string> names = {
        {0, "pad1"}, {4, "hello"}, {6, "router-id"}, {7, "nh"}, {8, "update"}};
    std::ifstream decoding(*folder / "babel_pad1.out");
    const auto packets = read_capture(*folder / "babel_pad1.pcap");
    REQUIRE(packets.size() == 2);
    for (const Captured& packet : packets) {
        std::string listed = fmt::format("babel 2 ({})", packet.body.size());
        CHECK(
            wire::for_each_tlv(packet.body, [&](int type, wire::Bytes) { listed += " " + names.at(type); }));
        std::string line;
        std::getline(decoding, line);
        CHECK(line.substr(line.find("babel 2")) == listed);
    }
    CHECK(decode(packets[1].body).size() == 3);
}

}  // namespace
}  // namespace xbabel::babel
