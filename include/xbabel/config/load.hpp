// Reads the configuration: JSON with comments, in UTF-8 or UTF-16.
#pragma once

#include <stdexcept>

#include "xbabel/config/config.hpp"

namespace xbabel::config {

inline constexpr const char* default_file = "/etc/xbabel/xbabel.json";

// "FILE:LINE:COLUMN: KEY: reason", as printable text. It never holds a secret.
class Error : public std::runtime_error {
public:
    using std::runtime_error::runtime_error;

    // From load(). Its `files` and `stamp` tell when another attempt may end differently.
    std::shared_ptr<const Config> read_so_far;
};

// Clients of the control socket need the paths alone, and may not be able to read the keys.
enum class KeyFiles : std::uint8_t { read, skip };

// These throw Error. `file` names the text in messages, and relative paths start from its folder.
Config parse(std::string_view bytes, const std::filesystem::path& file, KeyFiles keys = KeyFiles::read);
Config load(const std::filesystem::path& file, KeyFiles keys = KeyFiles::read);

// For `xbabel run`: the file's settings, then default ones for `interfaces`. With neither, the default file.
Config load_for_run(const std::optional<std::filesystem::path>& file,
                    const std::vector<std::string>& interfaces);

// Differs from `config.stamp` once one of `config.files` has been made, rewritten or replaced.
std::string stamp_of(const Config& config);

}  // namespace xbabel::config
