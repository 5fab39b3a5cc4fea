// Makes outside text, such as an interface name, safe for logs, labels, JSON and terminals.
#pragma once

#include <string>
#include <string_view>

namespace xbabel::net {

// Every byte outside printable ASCII becomes \xNN.
std::string printable(std::string_view text);

}  // namespace xbabel::net
