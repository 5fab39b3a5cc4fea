// What works from a shell, and would not under the sandbox of deploy/systemd/xbabel.service.
#pragma once

#include "xbabel/config/config.hpp"

namespace xbabel::cli {

// Printable sentences, each with its remedy.
std::vector<std::string> unit_warnings(const config::Config& config);

}  // namespace xbabel::cli
