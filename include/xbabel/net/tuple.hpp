// The addresses, ports and protocol by which one direction of a connection is known.
#pragma once

#include "xbabel/net/address.hpp"

namespace xbabel::net {

struct Tuple {
    Address src;
    Address dst;
    std::uint16_t src_port = 0;
    std::uint16_t dst_port = 0;
    std::uint8_t protocol = 0;

    Tuple reversed() const { return {dst, src, dst_port, src_port, protocol}; }

    friend auto operator<=>(const Tuple&, const Tuple&) = default;
};

}  // namespace xbabel::net
