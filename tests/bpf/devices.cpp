#include "devices.hpp"

#include <doctest/doctest.h>
#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <poll.h>
#include <sched.h>
#include <sys/ioctl.h>

// This one needs <net/if.h> first.
#include <linux/if_arp.h>

#include <fstream>
#include <map>
#include <system_error>

namespace xbabel::test {
namespace {

void must(long result, const char* doing) {
    if (result < 0) throw std::system_error(errno, std::generic_category(), doing);
}

std::map<Link, Device> make_network() {
    must(unshare(CLONE_NEWNET), "making a network namespace, which needs root");
    // Keeps the kernel from sending packets of its own.
    std::ofstream("/proc/sys/net/ipv6/conf/default/disable_ipv6") << 1;
    std::map<Link, Device> devices;
    for (const Link link : {lan, wan, far, tunnel, other_tunnel}) devices.emplace(link, link);
    return devices;
}

}  // namespace

Device::Device(std::uint32_t ifindex) : queue_(open("/dev/net/tun", O_RDWR | O_CLOEXEC)) {
    must(queue_.get(), "opening /dev/net/tun");
    ifreq request{};
    request.ifr_flags =
        static_cast<short>((is_ethernet(ifindex) ? IFF_TAP : IFF_TUN) | IFF_NO_PI | IFF_VNET_HDR);
    must(ioctl(queue_.get(), TUNSETIFINDEX, &ifindex), "choosing an ifindex");
    must(ioctl(queue_.get(), TUNSETIFF, &request), "making a device");
    const net::Descriptor control(socket(AF_INET, SOCK_DGRAM, 0));
    if (is_ethernet(ifindex)) {
        request.ifr_hwaddr.sa_family = ARPHRD_ETHER;
        std::memcpy(request.ifr_hwaddr.sa_data, mac_of(ifindex).data(), sizeof(net::MacAddress));
        must(ioctl(control.get(), SIOCSIFHWADDR, &request), "setting a MAC");
    }
    request.ifr_flags = IFF_UP;
    must(ioctl(control.get(), SIOCSIFFLAGS, &request), "bringing a device up");
}

void Device::inject(const Bytes& packet, const Offload& offload) const {
    Bytes buffer(sizeof(offload));
    std::memcpy(buffer.data(), &offload, sizeof(offload));
    buffer.insert(buffer.end(), packet.begin(), packet.end());
    must(write(queue_.get(), buffer.data(), buffer.size()), "injecting a packet");
}

Bytes Device::take() const {
    pollfd readable{queue_.get(), POLLIN, 0};
    REQUIRE(poll(&readable, 1, 30'000) == 1);
    Bytes buffer(70'000);
    const ssize_t size = read(queue_.get(), buffer.data(), buffer.size());
    must(size, "taking a packet");
    return {buffer.begin() + sizeof(Offload), buffer.begin() + size};
}

const Device& device(Link link) {
    static const auto devices = make_network();
    return devices.at(link);
}

void enter_test_network() { device(lan); }

}  // namespace xbabel::test
