// Sends ICMP echo requests out of one interface, and takes their answers.
#pragma once

#include <functional>
#include <system_error>

#include "xbabel/net/address.hpp"
#include "xbabel/net/descriptor.hpp"

namespace xbabel::prober {

class EchoSocket {
public:
    using AnswerHandler = std::function<void(const net::Address& target, std::uint16_t sequence)>;

    // Throws std::system_error, as without CAP_NET_RAW.
    EchoSocket(net::Family family, std::uint32_t ifindex);

    int fd() const { return socket_.get(); }
    std::error_code send(const net::Address& from, const net::Address& target, std::uint16_t sequence);
    // Reads a bounded number of packets, and never blocks.
    void receive(const AnswerHandler& on_answer);

private:
    net::Family family_;
    std::uint32_t ifindex_;
    net::Descriptor socket_;
    // Both are random. Only who has seen a probe can answer it.
    std::uint16_t identifier_;
    std::uint64_t token_;
};

}  // namespace xbabel::prober
