// Files that other programs read while xbabel writes them.
#pragma once

#include <filesystem>
#include <optional>
#include <string>

namespace xbabel::kubernetes {

// Nothing for what is not a readable, regular file of at most 64 MiB.
std::optional<std::string> read_if_any(const std::filesystem::path& file);

// Replaces the file in one step, unless it has this content. Throws std::system_error.
void write_whole(const std::filesystem::path& file, std::string_view content, unsigned mode = 0644);

}  // namespace xbabel::kubernetes
