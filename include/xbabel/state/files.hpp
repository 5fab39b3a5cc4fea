// Reading and replacing whole files. These wait for the disk.
#pragma once

#include <filesystem>
#include <optional>
#include <string>

namespace xbabel::state {

// Nothing for what is not a readable, regular file of at most 64 MiB.
std::optional<std::string> read_if_any(const std::filesystem::path& file);

// These throw std::system_error.
void write_at(int file, std::size_t offset, std::string_view content);
// Replaces the file in one step that outlasts a power cut, unless it has this content.
void write_whole(const std::filesystem::path& file, std::string_view content, unsigned mode = 0644);
// For a file that changes often: it is replaced in one step, but only in the page cache. It swaps names with
// `spare`, since truncating a file or renaming over it would make ext4 write to the disk each time.
void swap_in(const std::filesystem::path& file, const std::filesystem::path& spare, std::string_view content);

}  // namespace xbabel::state
