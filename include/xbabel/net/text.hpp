// Makes outside text, which is any that xbabel did not make, such as an interface name, safe for logs,
// labels, JSON and terminals.
#pragma once

#include <string>
#include <string_view>

namespace xbabel::net {

// Visible characters in UTF-8 stay as they are, and every other byte becomes \xNN.
std::string printable(std::string_view text);

}  // namespace xbabel::net
