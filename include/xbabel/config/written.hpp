// The configuration as text, for `show config` and `convert`.
#pragma once

#include <span>

#include "xbabel/config/config.hpp"

namespace xbabel::config {

// Strict JSON as people write it, with a line for each entry of a list of objects.
std::string laid_out(std::string_view json);

// Makes the text of `loaded` say of these keys, such as "kernel.metric", what that of `running` does.
void keep_in_text(const Config& running, Config& loaded, std::span<const std::string_view> keys);

}  // namespace xbabel::config
