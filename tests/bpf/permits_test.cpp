// What the forwarding programs make of a permit. These permits are written by hand; the lab tests the
// learner.
#include <bpf/bpf.h>
#include <sys/mman.h>

#include <cstring>
#include <random>

#include "rig.hpp"
#include "support/skip.hpp"
#include "xbabel/dataplane/flow_layout.h"

namespace xbabel::test {
namespace {

constexpr std::uint8_t tcp_ack = 0x10;

// With a checksum that is computed over the whole of it.
Datagram segment_of(const net::Tuple& tuple, std::uint8_t flags = tcp_ack, std::uint16_t data = 0) {
    const bool tcp = tuple.protocol == IPPROTO_TCP;
    Bytes bytes(tcp ? 22 : 10);
    const auto put = [&](std::size_t at, std::size_t word) {
        bytes[at] = static_cast<std::uint8_t>(word >> 8);
        bytes[at + 1] = static_cast<std::uint8_t>(word);
    };
    put(0, tuple.src_port);
    put(2, tuple.dst_port);
    put(tcp ? 12 : 4, tcp ? 0x5000U | flags : bytes.size());
    put(bytes.size() - 2, data);
    std::size_t sum = tuple.protocol + bytes.size();
    for (const auto part : {tuple.src.bytes(), tuple.dst.bytes(), std::span<const std::uint8_t>(bytes)}) {
        for (std::size_t i = 0; i < part.size(); i += 2) sum += part[i] * 256U + part[i + 1];
    }
    while (sum > 0xffff) sum = (sum & 0xffff) + (sum >> 16);
    put(tcp ? 16 : 6, sum == 0xffff && !tcp ? 0xffff : ~sum);
    return {.src = tuple.src, .dst = tuple.dst, .protocol = tuple.protocol, .payload = bytes};
}

// A router behind a firewall, whose table has one bucket.
class Offloading : public Rig {
public:
    Offloading() {
        plane.set_flow_table(&table);
        route_samples();
        edit_device(lan, [](dataplane::Device& device) {
            device.ipv4 = device.ipv6 = {.ingress = dataplane::Admission::firewall,
                                         .offload = dataplane::Offload::by_permit};
            device.tc_attached = false;
        });
        table.approve({.commits = table.commits()});
        void* memory =
            mmap(nullptr, sizeof(Memory), PROT_READ | PROT_WRITE, MAP_SHARED, table.shared().table, 0);
        REQUIRE(memory != MAP_FAILED);
        memory_ = static_cast<Memory*>(memory);
        memory_->state.lease = 1U << 30U;
    }
    ~Offloading() { munmap(memory_, sizeof(Memory)); }

    XbPermit& permit(const net::Tuple& arriving, const net::Tuple& leaving) {
        const bool is_ipv4 = arriving.src.family() == net::Family::ipv4;
        const XbFamily family = is_ipv4 ? XB_IPV4 : XB_IPV6;
        XbPermit& stored = memory_->permits[0];
        stored = {
            .validity = xb_validity(memory_->state.generation, memory_->state.approved_until + (1U << 20U)),
            .ingress = lan,
            .egress = wan,
            .ports = {htons(arriving.src_port), htons(arriving.dst_port), htons(leaving.src_port),
                      htons(leaving.dst_port)},
            .traffic_class = is_ipv4 ? 0 : htonl(0x54321),
            .family = static_cast<__u8>(family),
            .protocol = arriving.protocol,
            .flags = XB_TRANSLATES};
        const std::array addresses = {arriving.src, arriving.dst, leaving.src, leaving.dst};
        for (std::size_t i = 0; i < addresses.size(); ++i) {
            std::memcpy(is_ipv4 ? &stored.ipv4[i] : memory_->details[0].ipv6[i], addresses[i].bytes().data(),
                        is_ipv4 ? 4 : 16);
        }
        XbTuple tuple{
            .src_port = stored.ports[0], .dst_port = stored.ports[1], .protocol = arriving.protocol};
        std::memcpy(tuple.src, arriving.src.bytes().data(), is_ipv4 ? 4 : 16);
        std::memcpy(tuple.dst, arriving.dst.bytes().data(), is_ipv4 ? 4 : 16);
        hash = xb_flow_hash(family, &tuple, memory_->state.seed);
        way() = xb_flow_tag(hash, XB_WAYS);
        shortcut() = XB_OTHER_PERMITS;
        memory_->state.fresh_taken = 1;
        return stored;
    }

    // These three are of the last permit.
    __u64 hash = 0;
    __u32& way() { return memory_->bucket.ways[XB_WAYS - 1]; }
    __u64& shortcut() { return memory_->state.shortcuts[hash % XB_SHORTCUTS]; }

    // XDP leaves the counting of these packets to tc.
    std::string fate_of(const Datagram& datagram) const {
        const Bytes frame = datagram.frame(mac_of(lan), sender_mac);
        const Result at_xdp = run(Hook::xdp, frame);
        std::string at_tc = fate_at(Hook::tc, frame);
        CHECK((at_xdp.verdict == Verdict::redirect) == (at_tc == "forwarded"));
        CHECK((at_tc == "forwarded" || at_xdp.frame == frame));
        return at_tc;
    }

    dataplane::FlowTable table{XB_WAYS};

private:
    struct Memory {
        XbFlowState state;
        XbBucket bucket;
        std::array<XbPermit, XB_WAYS> permits;
        std::array<XbPermitDetails, XB_WAYS> details;
    };
    Memory* memory_ = nullptr;
};

// To an address that has no route, and from there to network 2.
std::pair<net::Tuple, net::Tuple> translation(net::Family family, std::uint8_t protocol) {
    return {{host(family, 1), host(family, 9), 1000, 80, protocol},
            {host(family, 7), host(family, 2), 2000, 8080, protocol}};
}

TEST_CASE_FIXTURE(Offloading, "a translated packet has the checksums of one that was built that way") {
    std::mt19937 random(1);
    for (const auto family : both_families) {
        for (const std::uint8_t protocol : {IPPROTO_TCP, IPPROTO_UDP}) {
            auto [arriving, leaving] = translation(family, protocol);
            for (std::size_t round = 0; round < 200; ++round) {
                leaving.src =
                    host(family, static_cast<std::uint8_t>(random()), static_cast<std::uint8_t>(random()));
                leaving.src_port = round % 2 == 0 ? arriving.src_port : static_cast<std::uint16_t>(random());
                leaving.dst_port = round % 4 == 0 ? arriving.dst_port : static_cast<std::uint16_t>(random());
                permit(arriving, leaving);
                // Two rounds in three have data that makes a sum come out as zero, before or after the
                // translation.
                const Bytes empty = segment_of(round % 3 == 0 ? arriving : leaving).payload;
                const std::size_t at = protocol == IPPROTO_TCP ? 16 : 6;
                const auto data =
                    static_cast<std::uint16_t>(round % 3 == 2 ? random() : empty[at] * 256U + empty[at + 1]);
                const Bytes expected =
                    segment_of(leaving, tcp_ack, data).forwarded().frame(gateway_mac, mac_of(wan));
                const Bytes frame = segment_of(arriving, tcp_ack, data).frame(mac_of(lan), sender_mac);
                for (const Hook hook : both_hooks) CHECK(run(hook, frame).frame == as_sent(hook, expected));
            }
        }
    }
}

TEST_CASE_FIXTURE(Offloading, "a sum that the receiving device made over the packet stays right") {
    constexpr std::uint32_t verify_sum = 1U << 2U;  // BPF_F_TEST_SKB_CHECKSUM_COMPLETE
    for (const auto family : both_families) {
        for (const auto& [protocol, has_checksum] :
             {std::pair{IPPROTO_TCP, true}, {IPPROTO_UDP, true}, {IPPROTO_UDP, false}}) {
            const auto [arriving, leaving] = translation(family, protocol);
            const XbPermit& stored = permit(arriving, leaving);
            Datagram datagram = segment_of(arriving);
            if (!has_checksum) datagram.payload[6] = datagram.payload[7] = 0;
            const Bytes frame = datagram.frame(mac_of(lan), sender_mac);
            const __sk_buff skb{.ifindex = lan};
            bpf_test_run_opts options;
            std::memset(&options, 0, sizeof(options));
            options.sz = sizeof(options);
            options.data_in = frame.data();
            options.data_size_in = static_cast<std::uint32_t>(frame.size());
            options.ctx_in = &skb;
            options.ctx_size_in = sizeof(skb);
            options.flags = verify_sum;
            const int result = bpf_prog_test_run_opts(plane.programs().tc, &options);
            if (result == -EINVAL) return skip("a test run verifies that sum from Linux 6.11 on");
            INFO(frame);
            CHECK(result == 0);
            CHECK(stored.packets == 1);
        }
    }
}

TEST_CASE_FIXTURE(Offloading,
                  "a permit holds for plain packets of its flow alone, and only while all it rests on does") {
    for (const auto family : both_families) {
        const auto tuples = translation(family, IPPROTO_TCP);
        const Datagram plain = segment_of(tuples.first);
        const auto fate_after = [&](const std::function<void(XbPermit&)>& change) {
            XbPermit& stored = permit(tuples.first, tuples.second);
            REQUIRE(fate_of(plain) == "forwarded");
            change(stored);
            return fate_of(plain);
        };
        CHECK(fate_after([](XbPermit& stored) { stored.ingress = far; }) == "no_permit");
        CHECK(fate_after([](XbPermit& stored) { stored.egress = far; }) == "no_permit");
        CHECK(fate_after([](XbPermit& stored) { stored.traffic_class ^= htonl(0x00400000); }) == "no_permit");
        CHECK(fate_after([](XbPermit& stored) { stored.arriving_mark = 1; }) == "no_permit");
        CHECK(fate_after([](XbPermit& stored) { stored.ports[1] ^= 1; }) == "no_permit");
        CHECK(fate_after([](XbPermit& stored) { stored.bytes = XB_BYTES_A_LEASE; }) == "no_permit");
        CHECK(fate_after([](XbPermit& stored) { stored.validity -= 1U << 21U; }) == "no_permit");
        CHECK(fate_after([&](XbPermit&) { table.begin_generation(); }) == "no_permit");
        CHECK(fate_after([&](XbPermit&) { table.revoke(tuples.first); }) == "no_permit");
        CHECK(fate_after([&](XbPermit&) { unroute(net::PrefixPair(network(family, 2))); }) == "no_route");
        route_samples();

        for (unsigned flags = 0; flags < 256; ++flags) {
            INFO("TCP flags ", flags);
            permit(tuples.first, tuples.second);
            CHECK((fate_of(segment_of(tuples.first, static_cast<std::uint8_t>(flags))) == "forwarded") ==
                  ((flags & 0x37) == tcp_ack));
            CHECK((fate_of(plain) == "forwarded") == ((flags & 0x07) == 0));
        }
        permit(tuples.first, tuples.second);
        Datagram odd = plain;
        odd.hop_limit = 1;
        CHECK(fate_of(odd) == "hop_limit");
        CHECK(fate_of(plain.sized(1501)) == "too_big");
        odd = plain;
        odd.traffic_class = 3;  // congestion experienced
        CHECK(fate_of(odd) == "forwarded");
    }
}

TEST_CASE_FIXTURE(Offloading, "a shortcut spares the bucket, and proves nothing") {
    const auto [arriving, leaving] = translation(net::Family::ipv4, IPPROTO_UDP);
    const Datagram datagram = segment_of(arriving);
    XbPermit& stored = permit(arriving, leaving);
    shortcut() = xb_shortcut(~hash, XB_WAYS, 1);
    CHECK(fate_of(datagram) == "forwarded");
    way() = 0;
    CHECK(fate_of(datagram) == "no_permit");
    shortcut() = xb_shortcut(hash, XB_WAYS, 0);
    CHECK(fate_of(datagram) == "forwarded");
    stored.ports[0] ^= 1;
    CHECK(fate_of(datagram) == "no_permit");
    permit(arriving, leaving);
    shortcut() = XB_NO_PERMITS;
    CHECK(fate_of(datagram) == "no_permit");
}

TEST_CASE("a shortcut says that there are no permits only once the last of its flows has gone") {
    constexpr std::size_t buckets = 2 * XB_SHORTCUTS;
    dataplane::FlowTable table(buckets * XB_WAYS);
    struct Memory {
        XbFlowState state;
        std::array<XbBucket, buckets> bucket;
        XbPermit first;
    };
    void* mapping =
        mmap(nullptr, sizeof(Memory), PROT_READ | PROT_WRITE, MAP_SHARED, table.shared().table, 0);
    REQUIRE(mapping != MAP_FAILED);
    Memory& memory = *static_cast<Memory*>(mapping);
    const XbTuple tuple{};
    const __u64 hash = xb_flow_hash(XB_IPV4, &tuple, memory.state.seed);
    const __u64 own = xb_shortcut(hash, table.capacity(), 0);
    __u64& shortcut = memory.state.shortcuts[hash % XB_SHORTCUTS];
    const auto after_release = [&](__u64 before) {
        memory.state.ring_taken = memory.state.ring_given;
        memory.state.fresh_taken = 1;
        table.approve({});
        memory.first = {.validity = xb_validity(XB_CLOSED, memory.state.approved_until - (1U << 20U)),
                        .family = XB_IPV4};
        memory.bucket[hash % buckets].ways[0] = xb_flow_tag(hash, table.capacity());
        shortcut = before;
        for (int tick = 0; tick < 24; ++tick) table.tick();
        REQUIRE(memory.first.validity == 0);
        return shortcut;
    };
    for (const __u64 bucket : {hash % buckets, (hash + XB_SHORTCUTS) % buckets}) {
        __u32& other = memory.bucket[bucket].ways[1];
        other = xb_flow_tag(~hash, table.capacity()) | 1;
        CHECK(after_release(own) == XB_OTHER_PERMITS);
        CHECK(after_release(own + 1) == own + 1);
        other = 0;
        CHECK(after_release(XB_OTHER_PERMITS) == XB_NO_PERMITS);
        CHECK(after_release(own) == XB_NO_PERMITS);
    }
    munmap(mapping, sizeof(Memory));
}

TEST_CASE_FIXTURE(Offloading,
                  "a permit's packet is routed by its translated destination and its original source") {
    for (const auto family : both_families) {
        const auto [arriving, leaving] = translation(family, IPPROTO_UDP);
        permit(arriving, leaving);
        route({network(family, 2), network(family, 7)}, {fib::Action::Kind::reject});
        CHECK(fate_of(segment_of(arriving)) == "forwarded");
        route({network(family, 2), network(family, 1)}, {fib::Action::Kind::reject});
        CHECK(fate_of(segment_of(arriving)) == "reject_route");
    }
}

}  // namespace
}  // namespace xbabel::test
