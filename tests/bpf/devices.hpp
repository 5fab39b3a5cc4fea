// The tests' own network namespace, with tap and tun devices that lead nowhere but to this process.
#pragma once

#include "frames.hpp"
#include "xbabel/net/descriptor.hpp"

namespace xbabel::test {

// By ifindex. `far` has the same place in the device table as `wan`.
enum Link : std::uint32_t { lan = 10, wan = 11, far = 11 + 2048, tunnel = 12, other_tunnel = 13 };

constexpr bool is_ethernet(std::uint32_t link) { return link != tunnel && link != other_tunnel; }
constexpr net::MacAddress mac_of(std::uint32_t link) {
    return {2, 0, 0, 0, static_cast<std::uint8_t>(link >> 8), static_cast<std::uint8_t>(link)};
}

// The virtio_net_hdr that precedes each packet on these devices. Linux's own header is not valid C++.
struct Offload {
    std::uint8_t flags = 0;
    std::uint8_t gso_type = 0;
    std::uint16_t header_length = 0;
    std::uint16_t gso_size = 0;
    std::uint16_t checksum_start = 0;
    std::uint16_t checksum_offset = 0;
};

class Device {
public:
    explicit Device(std::uint32_t ifindex);

    // The device receives the packet, and has run its programs when this returns.
    void inject(const Bytes& packet, const Offload& offload = {}) const;
    // The next packet that the device sent.
    Bytes take() const;

private:
    net::Descriptor queue_;
};

// The first call of either enters the namespace.
const Device& device(Link link);
void enter_test_network();

}  // namespace xbabel::test
