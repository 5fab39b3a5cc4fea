// Decodes a packet's body into typed messages (RFC 8966 §4.5 and §4.6).
#pragma once

#include "xbabel/babel/tlv.hpp"

namespace xbabel::babel::wire {

struct ParsedBody {
    std::vector<Tlv> tlvs;
    std::size_t ignored = 0;  // TLVs of known types that the rules say to skip
};

// Nothing if a TLV overruns the body. Any other fault costs that TLV alone.
std::optional<ParsedBody> parse_body(Bytes body, const net::Address& sender);

}  // namespace xbabel::babel::wire
