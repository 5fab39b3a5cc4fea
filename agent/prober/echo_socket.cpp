#include "xbabel/prober/echo_socket.hpp"

#include <netinet/icmp6.h>
#include <netinet/in.h>

#include <bit>
#include <random>

#include "xbabel/net/socket_option.hpp"

namespace xbabel::prober {
namespace {

// These three are from <linux/icmp.h>, which cannot be included beside the C library's headers.
constexpr int icmp_filter_option = 1;
constexpr std::uint8_t icmp_echo_reply = 0;
constexpr std::uint8_t icmp_echo_request = 8;

constexpr int packets_a_read = 256;

struct Echo {
    std::uint8_t type = 0;
    std::uint8_t code = 0;
    std::uint16_t checksum = 0;
    std::uint16_t identifier = 0;
    std::uint16_t sequence = 0;
    std::uint64_t token = 0;
};
static_assert(sizeof(Echo) == 16);

std::uint16_t checksum_of(const Echo& echo) {
    std::uint32_t sum = 0;
    for (const std::uint16_t word : std::bit_cast<std::array<std::uint16_t, sizeof(Echo) / 2>>(echo))
        sum += word;
    while (sum > 0xffff) sum = (sum & 0xffffU) + (sum >> 16U);
    return static_cast<std::uint16_t>(~sum);
}

template <typename Raw>
Raw raw_address(const net::Address& address) {
    Raw raw{};
    std::memcpy(&raw, address.bytes().data(), sizeof(raw));
    return raw;
}

template <typename Target, typename Info>
std::error_code send_echo(int fd, Echo echo, Target target, int level, int type, const Info& info) {
    alignas(cmsghdr) std::array<std::uint8_t, CMSG_SPACE(sizeof(Info))> control{};
    iovec payload{&echo, sizeof(echo)};
    // Other C libraries put padding between these fields.
    msghdr message{};
    message.msg_name = &target;
    message.msg_namelen = sizeof(target);
    message.msg_iov = &payload;
    message.msg_iovlen = 1;
    message.msg_control = control.data();
    message.msg_controllen = sizeof(control);
    cmsghdr* header = CMSG_FIRSTHDR(&message);
    header->cmsg_len = CMSG_LEN(sizeof(Info));
    header->cmsg_level = level;
    header->cmsg_type = type;
    std::memcpy(CMSG_DATA(header), &info, sizeof(info));
    return {::sendmsg(fd, &message, 0) < 0 ? errno : 0, std::generic_category()};
}

std::error_code pass_only_answers(int fd, net::Family family) {
    if (family == net::Family::ipv4)
        return net::set_socket_option(fd, SOL_RAW, icmp_filter_option, ~(1U << icmp_echo_reply));
    icmp6_filter filter{};
    ICMP6_FILTER_SETBLOCKALL(&filter);
    ICMP6_FILTER_SETPASS(ICMP6_ECHO_REPLY, &filter);
    return net::set_socket_option(fd, IPPROTO_ICMPV6, ICMP6_FILTER, filter);
}

template <typename Number>
Number random_number() {
    std::random_device device;
    return std::uniform_int_distribution<Number>()(device);
}

}  // namespace

EchoSocket::EchoSocket(net::Family family, std::uint32_t ifindex)
    : family_(family),
      ifindex_(ifindex),
      identifier_(random_number<std::uint16_t>()),
      token_(random_number<std::uint64_t>()) {
    const bool ipv4 = family == net::Family::ipv4;
    socket_ = net::Descriptor(::socket(ipv4 ? AF_INET : AF_INET6, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC,
                                       ipv4 ? int{IPPROTO_ICMP} : int{IPPROTO_ICMPV6}));
    if (!socket_) {
        throw std::system_error(errno, std::generic_category(),
                                errno == EPERM ? "an ICMP socket needs CAP_NET_RAW" : "no ICMP socket");
    }
    std::error_code error = net::set_socket_option(fd(), SOL_SOCKET, SO_BINDTOIFINDEX, ifindex);
    if (!error) error = pass_only_answers(fd(), family);
    if (error) throw std::system_error(error, "cannot bind an ICMP socket to the interface");
}

// The kernel computes the checksum of ICMPv6 alone.
std::error_code EchoSocket::send(const net::Address& from, const net::Address& target,
                                 std::uint16_t sequence) {
    Echo echo{ICMP6_ECHO_REQUEST, 0, 0, identifier_, htons(sequence), token_};
    if (family_ == net::Family::ipv6) {
        return send_echo(fd(), echo,
                         sockaddr_in6{.sin6_family = AF_INET6, .sin6_addr = raw_address<in6_addr>(target)},
                         IPPROTO_IPV6, IPV6_PKTINFO, in6_pktinfo{raw_address<in6_addr>(from), ifindex_});
    }
    echo.type = icmp_echo_request;
    echo.checksum = checksum_of(echo);
    return send_echo(fd(), echo, sockaddr_in{.sin_family = AF_INET, .sin_addr = raw_address<in_addr>(target)},
                     IPPROTO_IP, IP_PKTINFO,
                     in_pktinfo{static_cast<int>(ifindex_), raw_address<in_addr>(from)});
}

void EchoSocket::receive(const AnswerHandler& on_answer) {
    const bool ipv4 = family_ == net::Family::ipv4;
    for (int count = 0; count < packets_a_read; ++count) {
        std::array<std::uint8_t, 128> packet{};
        std::array<std::uint8_t, sizeof(sockaddr_in6)> sender{};
        socklen_t sender_size = sender.size();
        const ssize_t size = ::recvfrom(fd(), packet.data(), packet.size(), 0,
                                        reinterpret_cast<sockaddr*>(sender.data()), &sender_size);
        if (size < 0 && errno == EAGAIN) return;
        // An IPv4 socket gives the IP header too.
        const std::size_t offset = ipv4 ? (packet[0] & 15U) * 4U : 0;
        if (size != static_cast<ssize_t>(offset + sizeof(Echo))) continue;
        Echo echo;
        std::memcpy(&echo, &packet[offset], sizeof(echo));
        if (echo.type != (ipv4 ? icmp_echo_reply : ICMP6_ECHO_REPLY) || echo.token != token_) continue;
        const std::size_t place = ipv4 ? offsetof(sockaddr_in, sin_addr) : offsetof(sockaddr_in6, sin6_addr);
        on_answer(net::Address(family_, std::span(sender).subspan(place)), ntohs(echo.sequence));
    }
}

}  // namespace xbabel::prober
