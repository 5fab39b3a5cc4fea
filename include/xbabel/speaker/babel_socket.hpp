// The one UDP socket that carries Babel on all interfaces.
#pragma once

#include <system_error>

#include "xbabel/babel/router.hpp"
#include "xbabel/net/descriptor.hpp"

namespace xbabel::speaker {

// Never blocks.
class BabelSocket {
public:
    // Throws std::system_error.
    BabelSocket(std::uint16_t port, const net::Address& group);

    int fd() const { return socket_.get(); }
    std::error_code join(std::uint32_t ifindex);
    // Also for an interface that no longer exists, whose membership would otherwise stay allocated.
    void leave(std::uint32_t ifindex);

    // Its bytes are valid until the next call.
    std::optional<babel::Datagram> receive();
    std::error_code send(const babel::Packet& packet);
    // Datagrams that the receive buffer could not hold.
    std::uint64_t drops() const;

private:
    std::error_code set_membership(int option, std::uint32_t ifindex);

    net::Descriptor socket_;
    std::uint16_t port_;
    net::Address group_;
    std::vector<std::uint8_t> buffer_;
};

}  // namespace xbabel::speaker
