// Why Babel is not spoken where the configuration asks for it. The sentences are printable.
#pragma once

#include "xbabel/config/config.hpp"
#include "xbabel/kernel/links.hpp"

namespace xbabel::speaker {

// For a running link without a usable link-local address.
std::string why_unaddressed(const kernel::Link& link, const config::InterfaceEntry& entry);
// The entries that match no interface.
std::vector<std::string> unmatched_warnings(const config::Config& config, const kernel::LinkMap& links);
// The links that match, and on which Babel cannot be spoken, or not with the addresses that the entry names.
std::vector<std::string> unaddressed_warnings(const config::Config& config, const kernel::LinkMap& links);

}  // namespace xbabel::speaker
