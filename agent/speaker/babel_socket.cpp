#include "xbabel/speaker/babel_socket.hpp"

#include <linux/sock_diag.h>
#include <netinet/in.h>
#include <sys/socket.h>

#include "xbabel/net/socket_option.hpp"

namespace xbabel::speaker {
namespace {

// Holds a burst of some 300,000 routes.
constexpr int socket_buffer_bytes = 8 << 20;
constexpr int class_selector_6 = 0xc0;

in6_addr to_in6(const net::Address& address) {
    in6_addr result{};
    std::ranges::copy(address.bytes(), result.s6_addr);
    return result;
}

net::Address from_in6(const in6_addr& address) { return {net::Family::ipv6, address.s6_addr}; }

// A message of one buffer with room for its packet information.
struct Envelope {
    // Other C libraries put padding between these fields.
    Envelope(void* data, std::size_t size) : body{.iov_base = data, .iov_len = size} {
        header.msg_name = &peer;
        header.msg_namelen = sizeof(peer);
        header.msg_iov = &body;
        header.msg_iovlen = 1;
        header.msg_control = control.data();
        header.msg_controllen = sizeof(control);
    }

    sockaddr_in6 peer{};
    iovec body;
    alignas(cmsghdr) std::array<char, CMSG_SPACE(sizeof(in6_pktinfo))> control{};
    msghdr header{};
};

}  // namespace

BabelSocket::BabelSocket(std::uint16_t port, const net::Address& group)
    : socket_(::socket(AF_INET6, SOCK_DGRAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0)), port_(port), group_(group) {
    if (!socket_)
        throw std::system_error(errno, std::generic_category(), "Babel needs IPv6, but cannot open a socket");
    buffer_.resize(UINT16_MAX);
    for (const auto& [name, value] : {std::pair{IPV6_V6ONLY, 1},
                                      {IPV6_RECVPKTINFO, 1},
                                      {IPV6_MULTICAST_LOOP, 0},
                                      {IPV6_MULTICAST_HOPS, 1},
                                      {IPV6_UNICAST_HOPS, 1},
                                      {IPV6_DONTFRAG, 1},
                                      {IPV6_TCLASS, class_selector_6}}) {
        if (const auto error = net::set_socket_option(fd(), IPPROTO_IPV6, name, value)) {
            throw std::system_error(error,
                                    fmt::format("cannot set IPv6 option {} of the Babel socket", name));
        }
    }
    net::set_receive_buffer(fd(), socket_buffer_bytes);
    net::set_send_buffer(fd(), socket_buffer_bytes);
    const sockaddr_in6 address{.sin6_family = AF_INET6, .sin6_port = htons(port)};
    if (::bind(fd(), reinterpret_cast<const sockaddr*>(&address), sizeof(address)) != 0) {
        const int error = errno;
        throw std::system_error(
            error, std::generic_category(),
            fmt::format("cannot listen on UDP port {}{}", port,
                        error == EADDRINUSE ? " (is another Babel router running?)" : ""));
    }
}

std::error_code BabelSocket::set_membership(int option, std::uint32_t ifindex) {
    return net::set_socket_option(fd(), IPPROTO_IPV6, option, ipv6_mreq{to_in6(group_), ifindex});
}

std::error_code BabelSocket::join(std::uint32_t ifindex) { return set_membership(IPV6_JOIN_GROUP, ifindex); }
void BabelSocket::leave(std::uint32_t ifindex) { set_membership(IPV6_LEAVE_GROUP, ifindex); }

std::optional<babel::Datagram> BabelSocket::receive() {
    Envelope envelope(buffer_.data(), buffer_.size());
    const ssize_t size = ::recvmsg(fd(), &envelope.header, 0);
    if (size < 0) return std::nullopt;
    in6_pktinfo info{};
    if (const cmsghdr* control = CMSG_FIRSTHDR(&envelope.header))
        std::memcpy(&info, CMSG_DATA(control), sizeof(info));
    return babel::Datagram{info.ipi6_ifindex, from_in6(envelope.peer.sin6_addr),
                           ntohs(envelope.peer.sin6_port), from_in6(info.ipi6_addr),
                           std::span(buffer_).first(static_cast<std::size_t>(size))};
}

std::error_code BabelSocket::send(const babel::Packet& packet) {
    Envelope envelope(const_cast<std::uint8_t*>(packet.bytes.data()), packet.bytes.size());
    envelope.peer = {AF_INET6, htons(port_), 0, to_in6(packet.destination), packet.ifindex};
    const in6_pktinfo info{to_in6(packet.source), packet.ifindex};
    cmsghdr control{};
    control.cmsg_len = CMSG_LEN(sizeof(info));
    control.cmsg_level = IPPROTO_IPV6;
    control.cmsg_type = IPV6_PKTINFO;
    std::memcpy(envelope.control.data(), &control, sizeof(control));
    std::memcpy(envelope.control.data() + CMSG_LEN(0), &info, sizeof(info));
    return {::sendmsg(fd(), &envelope.header, 0) < 0 ? errno : 0, std::generic_category()};
}

std::uint64_t BabelSocket::drops() const {
    std::array<std::uint32_t, SK_MEMINFO_VARS> memory{};
    socklen_t size = sizeof(memory);
    ::getsockopt(fd(), SOL_SOCKET, SO_MEMINFO, memory.data(), &size);
    return memory[SK_MEMINFO_DROPS];
}

}  // namespace xbabel::speaker
