// The readers of the configuration's larger sections. Each takes the top-level object.
#pragma once

#include "value.hpp"

namespace xbabel::config {

// Adds the files that it reads to `files`.
std::vector<babel::Key> read_keys(const Value& top, KeyFiles key_files,
                                  std::vector<std::filesystem::path>& files);
std::vector<InterfaceEntry> read_interfaces(const Value& top, const std::vector<babel::Key>& keys);
babel::Filters read_filters(const Value& top);

// Any routing table but the local one.
std::uint32_t read_table(const Value& value);

}  // namespace xbabel::config
