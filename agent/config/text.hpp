// Files as people save them, and the small notations that both configuration languages share.
#pragma once

#include <span>

#include "xbabel/config/load.hpp"
#include "xbabel/config/spelling.hpp"

namespace xbabel::config {

inline constexpr std::size_t max_file_size = std::size_t{64} << 20;

// Both throw Error.
std::string read_file(const std::filesystem::path& file, std::size_t max_size = max_file_size);
// UTF-8 without a byte-order mark, lines ended by LF.
std::string decode(std::string_view bytes, const std::filesystem::path& file);

[[noreturn]] void refuse(std::string_view place, std::string_view reason);

std::string_view trimmed(std::string_view text);
// Outside text for a message: in quotes, and shortened.
std::string excerpt(std::string_view text);

// Why no interface can match this name or glob.
std::optional<std::string> problem_with_interface(std::string_view name);

std::optional<std::vector<std::uint8_t>> parse_hex(std::string_view text);

}  // namespace xbabel::config
