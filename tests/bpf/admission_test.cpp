// When the fast path stands aside, and when it drops.
#include <thread>

#include "rig.hpp"

namespace xbabel::test {
namespace {

using namespace std::chrono_literals;
using dataplane::Admission;
using dataplane::Urpf;

dataplane::DeviceFamily& rules_of(dataplane::Device& device, net::Family family) {
    return family == net::Family::ipv4 ? device.ipv4 : device.ipv6;
}

struct Gateway : Rig {
    // Network 3 lies behind `wan` too, and network 4 nowhere.
    Gateway() {
        route_samples();
        for (const auto family : both_families) route(net::PrefixPair(network(family, 3)), gateway_on(wan));
    }
    void set_urpf(Urpf urpf) {
        edit_device(lan, [&](auto& device) { device.urpf = urpf; });
    }
    std::string fate_from(net::Family family, std::uint8_t source_network) const {
        return fate({host(family, source_network), host(family, 2)});
    }
};

TEST_CASE_FIXTURE(Gateway, "each reason to stand aside holds for its device, direction and family alone") {
    for (const auto& [admission, reason] :
         std::map<Admission, std::string>{{Admission::bypass_only, "firewall"},
                                          {Admission::firewall, "firewall"},
                                          {Admission::policy_rule, "policy_rule"},
                                          {Admission::ipsec, "ipsec"},
                                          {Admission::forwarding_off, "forwarding_off"},
                                          {Admission::disabled, "disabled"},
                                          {Admission::unsupported, "unsupported"}}) {
        for (const auto family : both_families) {
            for (const Link link : {lan, wan}) {
                const auto set = [&](Admission ingress, Admission egress) {
                    edit_device(link, [&](auto& device) { rules_of(device, family) = {ingress, egress}; });
                };
                set(admission, Admission::accelerate);
                CHECK(fate(sample(family)) == (link == lan ? reason : "forwarded"));
                set(Admission::accelerate, admission);
                CHECK(fate(sample(family)) == (link == wan ? reason : "forwarded"));
                CHECK(fate(sample(both_families[family == both_families[0] ? 1 : 0])) == "forwarded");
                set(Admission::accelerate, Admission::accelerate);
            }
        }
    }
}

TEST_CASE_FIXTURE(Gateway, "behind a firewall only traffic between bypass prefixes is accelerated") {
    for (const auto family : both_families) {
        edit_device(lan, [&](auto& device) { rules_of(device, family).ingress = Admission::bypass_only; });
        const auto fate_with = [&](const std::vector<net::Prefix>& prefixes) {
            plane.set_bypass(prefixes);
            return fate(sample(family));
        };
        CHECK(fate_with({network(family, 1), network(family, 2)}) == "forwarded");
        CHECK(fate_with({network(family, 1)}) == "firewall");
        CHECK(fate_with({network(family, 2)}) == "firewall");
        CHECK(fate_with({net::Prefix::any(family)}) == "forwarded");
        edit_device(wan, [&](auto& device) { rules_of(device, family).egress = Admission::ipsec; });
        CHECK(fate(sample(family)) == "ipsec");
    }
}

TEST_CASE_FIXTURE(Gateway, "what XDP may not send or receive falls to tc, and is counted once") {
    edit_device(lan, [](auto& device) { device.tc_attached = true; });
    SUBCASE("egress") {
        edit_device(wan, [](auto& device) { device.xdp_transmit = false; });
    }
    SUBCASE("ingress") {
        edit_device(lan, [](auto& device) { device.xdp_receive = false; });
    }
    const Bytes frame = sample(net::Family::ipv6).frame(mac_of(lan), sender_mac);
    CHECK(fate_at(Hook::xdp, frame).empty());
    CHECK(fate_at(Hook::tc, frame) == "forwarded");

    edit_device(wan, [](auto& device) { device.running = false; });
    CHECK(fate_at(Hook::tc, frame) == "link_down");
}

TEST_CASE_FIXTURE(Rig, "a redirect to a device that has gone is counted, and the packet passes unedited") {
    constexpr auto doomed = static_cast<Link>(20);
    const Bytes frame = sample(net::Family::ipv6).frame(mac_of(lan), sender_mac);
    {
        const Device device(doomed);
        REQUIRE(plane.set_device({.ifindex = doomed, .mac = mac_of(doomed), .xdp_transmit = true}));
        route(pair("::/0"), gateway_on(doomed));
        CHECK(fate_at(Hook::xdp, frame) == "forwarded");
    }
    CHECK(fate_at(Hook::xdp, frame).empty());
    CHECK(plane.counters().failed_redirects == 1);
}

TEST_CASE_FIXTURE(Gateway, "when the lease runs out, nothing is forwarded or dropped until it is renewed") {
    set_urpf(Urpf::strict);
    const auto start = std::chrono::steady_clock::now();
    plane.renew_lease(300ms);
    const Bytes frame = sample(net::Family::ipv6).frame(mac_of(lan), sender_mac);
    while (run(Hook::xdp, frame).verdict == Verdict::redirect) {
        REQUIRE((std::chrono::steady_clock::now() - start < 20s));
        std::this_thread::sleep_for(5ms);
    }
    CHECK((std::chrono::steady_clock::now() - start > 100ms));
    for (const auto family : both_families) {
        CHECK(fate_from(family, 1) == "lease_expired");
        CHECK(fate_from(family, 4) == "lease_expired");
    }
    plane.renew_lease();
    CHECK(fate(frame) == "forwarded");
}

TEST_CASE_FIXTURE(Gateway, "loose uRPF wants a route back, and strict uRPF wants it through the ingress") {
    for (const auto family : both_families) {
        for (const Urpf urpf : {Urpf::off, Urpf::loose, Urpf::strict}) {
            set_urpf(urpf);
            CHECK(fate_from(family, 1) == "forwarded");
            CHECK(fate_from(family, 3) == (urpf == Urpf::strict ? "dropped" : "forwarded"));
            CHECK(fate_from(family, 4) == (urpf == Urpf::off ? "forwarded" : "dropped"));
        }
        route(net::PrefixPair(network(family, 4)), {fib::Action::Kind::reject});
        CHECK(fate_from(family, 4) == "dropped");
        route(net::PrefixPair(network(family, 4)), {fib::Action::Kind::kernel});
        CHECK(fate_from(family, 4) == "forwarded");
    }
    CHECK(counters_of(lan).urpf_drops == 4 * both_families.size() * both_hooks.size());
}

TEST_CASE_FIXTURE(Gateway, "uRPF looks the reply's route up by destination and source") {
    set_urpf(Urpf::strict);
    for (const auto family : both_families) {
        route({network(family, 3), network(family, 9)}, gateway_on(lan));
        CHECK(fate_from(family, 3) == "dropped");
        route({network(family, 3), network(family, 2)}, gateway_on(lan));
        CHECK(fate_from(family, 3) == "forwarded");
        route({network(family, 1), network(family, 2)}, gateway_on(far));
        CHECK(fate_from(family, 1) == "dropped");
    }
}

TEST_CASE_FIXTURE(Gateway, "uRPF also holds for packets that the kernel would get") {
    set_urpf(Urpf::loose);
    CHECK(fate({ip("240.0.0.1"), ip("198.18.2.1")}) == "dropped");
    CHECK(fate({ip("::ffff:198.18.4.1"), ip("2001:db8:2::1")}) == "dropped");
    CHECK(fate({.src = ip("198.18.4.1"), .dst = ip("198.18.2.1"), .ipv4_options = {1, 1, 1, 1}}) ==
          "dropped");
    CHECK(fate({ip("2001:db8:4::1"), ip("2001:db8:2::1"), 64, IPPROTO_HOPOPTS}) == "dropped");
    for (const auto family : both_families) {
        edit_device(lan, [&](auto& device) { rules_of(device, family).ingress = Admission::firewall; });
        CHECK(fate_from(family, 1) == "firewall");
        CHECK(fate_from(family, 4) == "dropped");
    }
}

TEST_CASE_FIXTURE(Gateway, "uRPF spares link-local traffic, neighbour discovery and DHCP for this machine") {
    set_urpf(Urpf::strict);
    for (const auto& [src, dst] :
         std::vector<std::pair<const char*, const char*>>{{"fe80::2", "fe80::3"},
                                                          {"::", "ff02::1:ff00:1"},
                                                          {"2001:db8:4::1", "fe80::3"},
                                                          {"169.254.0.1", "198.18.1.9"},
                                                          {"0.0.0.0", "198.18.1.9"},
                                                          {"198.18.4.1", "255.255.255.255"}}) {
        CHECK(fate({ip(src), ip(dst)}) == "special_address");
    }
    CHECK(fate({ip("2001:db8:4::1"), ip("2001:db8:1::9"), 255, IPPROTO_ICMPV6, {135, 0, 0, 0}}) ==
          "special_address");
    for (const auto family : both_families) {
        const net::Address own = host(family, 1, 9);
        route(net::PrefixPair(net::Prefix::host(own)), {fib::Action::Kind::local});
        Datagram request{host(family, 4), own};
        CHECK(fate(request) == "dropped");
        const unsigned device = family == net::Family::ipv4 ? 67 : 547;
        request.payload[2] = device >> 8;
        request.payload[3] = device & 0xff;
        CHECK(fate(request) == "local");
        request.dst = host(family, 2);
        CHECK(fate(request) == "dropped");
    }
}

TEST_CASE_FIXTURE(Gateway,
                  "the kernel's rp_filter costs no acceleration, and what fails it is the kernel's") {
    for (const Urpf mode : {Urpf::loose, Urpf::strict}) {
        edit_device(lan, [&](auto& device) { device.rp_filter = mode; });
        CHECK(fate_from(net::Family::ipv4, 1) == "forwarded");
        CHECK(fate_from(net::Family::ipv4, 3) == (mode == Urpf::strict ? "rp_filter" : "forwarded"));
        CHECK(fate_from(net::Family::ipv4, 4) == "rp_filter");
        CHECK(fate_from(net::Family::ipv6, 4) == "forwarded");
    }
    route(pair("198.18.1.1"), {fib::Action::Kind::local});
    CHECK(fate_from(net::Family::ipv4, 1) == "rp_filter");
}

}  // namespace
}  // namespace xbabel::test
