#include "xbabel/net/text.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <bit>

namespace xbabel::net {
namespace {

// Controls, surrogates, and what is invisible, breaks a line or changes the direction of writing.
bool is_visible(char32_t code) {
    constexpr std::array<std::pair<char32_t, char32_t>, 12> hidden = {{{0, 0x1f},
                                                                       {0x7f, 0xa0},
                                                                       {0xad, 0xad},
                                                                       {0x61c, 0x61c},
                                                                       {0x180e, 0x180e},
                                                                       {0x2000, 0x200f},
                                                                       {0x2028, 0x202f},
                                                                       {0x205f, 0x206f},
                                                                       {0xd800, 0xdfff},
                                                                       {0xfeff, 0xfeff},
                                                                       {0xfff0, 0xffff},
                                                                       {0xe0000, 0x1fffff}}};
    return std::ranges::none_of(hidden,
                                [&](auto range) { return code >= range.first && code <= range.second; });
}

// The bytes of the visible character that `text` starts with, or 0.
std::size_t visible_length(std::string_view text) {
    const auto first = static_cast<unsigned char>(text.front());
    const auto length = static_cast<std::size_t>(std::countl_one(first));
    if (length == 0) return first >= 0x20 && first < 0x7f ? 1 : 0;
    if (length == 1 || length > 4 || length > text.size()) return 0;
    char32_t code = first & (0x7fU >> length);
    for (const unsigned char next : text.substr(1, length - 1)) {
        if ((next & 0xc0U) != 0x80) return 0;
        code = code << 6U | (next & 0x3fU);
    }
    constexpr std::array<char32_t, 3> lowest_code = {0x80, 0x800, 0x10000};
    return code >= lowest_code.at(length - 2) && is_visible(code) ? length : 0;
}

}  // namespace

std::string printable(std::string_view text) {
    std::string result;
    while (!text.empty()) {
        const std::size_t length = visible_length(text);
        if (length == 0) result += fmt::format("\\x{:02x}", static_cast<unsigned char>(text.front()));
        result += text.substr(0, length);
        text.remove_prefix(std::max<std::size_t>(length, 1));
    }
    return result;
}

}  // namespace xbabel::net
