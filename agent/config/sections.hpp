// The readers of the configuration's larger sections. Each takes the top-level object.
#pragma once

#include "value.hpp"

namespace xbabel::config {

// Adds a file that is about to be read to `config.files` and `config.stamp`.
void note_file(Config& config, const std::filesystem::path& file);

// Notes its files in `config`.
std::vector<babel::Key> read_keys(const Value& top, KeyFiles key_files, Config& config);
std::vector<InterfaceEntry> read_interfaces(const Value& top, const std::vector<babel::Key>& keys);
// After the interfaces and the kernel's settings.
void read_uplinks(const Value& top, Config& config);
void read_kubernetes(const Value& top, Config& config);
babel::Filters read_filters(const Value& top);

// Adds the entries of the command line to Config::text.
void add_interfaces_to_text(Config& config, const std::vector<std::string>& names);

// Any routing table but the local one, by number or by name.
std::uint32_t read_table(const Value& value);

}  // namespace xbabel::config
