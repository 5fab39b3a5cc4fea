// A loaded data plane that knows each test device, and ways to run a packet through its programs.
#pragma once

#include <map>
#include <string>

#include "devices.hpp"
#include "support/net.hpp"
#include "xbabel/dataplane/dataplane.hpp"
#include "xbabel/fib/fib.hpp"

namespace xbabel::test {

enum class Hook : std::uint8_t { xdp, tc };
inline constexpr std::array both_hooks = {Hook::xdp, Hook::tc};
inline constexpr std::array both_families = {net::Family::ipv4, net::Family::ipv6};

inline constexpr net::MacAddress sender_mac = {2, 0xaa, 0, 0, 0, 1};
inline constexpr net::MacAddress gateway_mac = {2, 0xbb, 0, 0, 0, 1};

enum class Verdict : std::uint8_t { redirect, pass, drop };
struct Result {
    Verdict verdict = Verdict::pass;
    Bytes frame;
    std::uint32_t priority = 0;

    friend bool operator==(const Result&, const Result&) = default;
};

// A test run of a frame that arrives on `lan`. Nothing is sent.
Result run_program(Hook hook, int program, const Bytes& frame, std::uint32_t gso_size = 0);

// A forwarded frame as the hook sends it: XDP pads it to 60 bytes, and after tc the driver does.
Bytes as_sent(Hook hook, Bytes frame);

// Divides a test's size by XBABEL_TEST_DIVISOR, which an emulated machine sets.
std::size_t scaled(std::size_t size);

// Host `number` of test network `network`: 198.18.network.number, or 2001:db8:network::number.
net::Address host(net::Family family, std::uint8_t network, std::uint8_t number = 1);
net::Prefix network(net::Family family, std::uint8_t network);
// From network 1 to network 2.
Datagram sample(net::Family family);

class Rig {
public:
    explicit Rig(const dataplane::Options& options = {});

    // Gives `link` a resolved gateway, fe80::1.
    fib::Action gateway_on(Link link);
    // Network 1 lies behind `lan` and network 2 behind `wan`, in both families.
    void route_samples();
    void route(const net::PrefixPair& pair, const fib::Action& action);
    void unroute(const net::PrefixPair& pair);
    void apply_changes();

    template <typename Edit>
    void edit_device(Link link, Edit edit) {
        edit(devices_.at(link));
        REQUIRE(plane.set_device(devices_.at(link)));
    }

    Result run(Hook hook, const Bytes& frame, std::uint32_t gso_size = 0) const;
    // Runs a frame from `lan` through both programs, which must agree, and says what happened: "forwarded",
    // "dropped", or the one reason that was counted for an unedited frame.
    std::string fate(const Bytes& frame) const;
    std::string fate(const Datagram& datagram) const { return fate(datagram.frame(mac_of(lan), sender_mac)); }
    std::string fate_at(Hook hook, const Bytes& frame, std::uint32_t gso_size = 0) const;
    // Both programs send exactly this frame.
    void check_sent(const Datagram& datagram, Link egress, const net::MacAddress& to = gateway_mac) const;

    std::uint64_t passed(std::string_view reason) const;
    dataplane::DeviceCounters counters_of(Link link) const;
    std::uint64_t used(std::string_view map) const;

    dataplane::Dataplane plane;
    fib::Fib fib;

private:
    std::map<Link, dataplane::Device> devices_;
};

}  // namespace xbabel::test

template <>
struct doctest::StringMaker<xbabel::test::Bytes> {
    static String convert(const xbabel::test::Bytes& bytes) {
        return fmt::format("{:02x}", fmt::join(bytes, "")).c_str();
    }
};
