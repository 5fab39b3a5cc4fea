// The CLI's verbs that need no running agent. They print their result, and throw config::Error.
#pragma once

#include <filesystem>
#include <optional>
#include <string>
#include <vector>

namespace xbabel::cli {

void check(const std::filesystem::path& file);
// `operands` are interfaces and further files. Writes the keys to `key_dir`, if there is one.
void convert(const std::filesystem::path& file, const std::vector<std::string>& operands,
             const std::optional<std::filesystem::path>& key_dir);

}  // namespace xbabel::cli
