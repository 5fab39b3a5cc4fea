// babeld's statements, interface parameters and filter rules, as JSON.
#pragma once

#include <nlohmann/json.hpp>

#include "setup.hpp"
#include "statement.hpp"
#include "xbabel/config/convert.hpp"

namespace xbabel::config::babeld {

using Json = nlohmann::ordered_json;

Conversion translate(Setup setup, const std::filesystem::path& key_dir);

// The keys that the rest of an `interface` or `default` statement sets.
Json translate_parameters(Statement& statement);
// Spells out where babeld's defaults differ from xbabel's.
Json complete_interface(const std::string& name, const Json& parameters, const LinkDefaults& links,
                        std::vector<std::string>& warnings);
// Nothing for a rule that can never match.
std::optional<Json> translate_rule(Statement& statement, const std::string& chain);

// babeld's names are no globs.
std::string literal_glob(std::string_view name);

}  // namespace xbabel::config::babeld
