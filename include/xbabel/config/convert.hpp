// Turns a babeld.conf, Debian's /etc/default/babeld or OpenWrt's /etc/config/babeld into a configuration with
// the same meaning, babeld's defaults included.
#pragma once

#include "xbabel/config/load.hpp"

namespace xbabel::config {

struct ConvertOptions {
    // The interfaces of babeld's command line. convert_file() takes a path among them for a further file.
    std::vector<std::string> operands;
    std::filesystem::path key_dir = "/etc/xbabel";
};

struct KeyFile {
    std::filesystem::path path;
    std::string hex;
};

struct Conversion {
    std::string json;  // names the key files, and holds no secret
    std::vector<std::string> warnings;
    std::vector<KeyFile> key_files;
};

// These throw Error.
Conversion convert(std::string_view bytes, const std::filesystem::path& file,
                   const ConvertOptions& options = {});
// Also reads the files that babeld would read with this one.
Conversion convert_file(const std::filesystem::path& file, const ConvertOptions& options);
// For its owner's eyes only. A file that holds something else is left alone.
void write_key_file(const KeyFile& key);

}  // namespace xbabel::config
