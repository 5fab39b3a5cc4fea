#include "xbabel/babel/router_id.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>

namespace xbabel::babel {

bool is_valid(const RouterId& id) {
    return std::ranges::count(id, 0x00) != 8 && std::ranges::count(id, 0xff) != 8;
}

std::string to_string(const RouterId& id) { return fmt::format("{:02x}", fmt::join(id, ":")); }

std::optional<RouterId> parse_router_id(std::string_view text) {
    RouterId id{};
    std::size_t count = 0;
    for (bool more = true; more; ++count) {
        const std::string_view digits = text.substr(0, text.find(':'));
        if (count == id.size() || digits.empty() || digits.size() > 2) return std::nullopt;
        const char* end = digits.data() + digits.size();
        if (std::from_chars(digits.data(), end, id[count], 16).ptr != end) return std::nullopt;
        more = digits.size() < text.size();
        text.remove_prefix(digits.size() + (more ? 1 : 0));
    }
    if (count == 6) {
        id = {static_cast<std::uint8_t>(id[0] ^ 2), id[1], id[2], 0xff, 0xfe, id[3], id[4], id[5]};
    } else if (count != 8) {
        return std::nullopt;
    }
    return is_valid(id) ? std::optional(id) : std::nullopt;
}

}  // namespace xbabel::babel
