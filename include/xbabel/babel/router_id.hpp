// Router-ids and their text.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

namespace xbabel::babel {

using RouterId = std::array<std::uint8_t, 8>;

// RFC 8966 §4.1.3: neither all zeros nor all ones.
bool is_valid(const RouterId& id);

// Eight colon-separated bytes in hex.
std::string to_string(const RouterId& id);

// Eight bytes as above, or the six of a MAC address, which become a modified EUI-64. Only valid ids parse.
std::optional<RouterId> parse_router_id(std::string_view text);

}  // namespace xbabel::babel
