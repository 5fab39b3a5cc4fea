// The agent's answers as text for people.
#pragma once

#include <nlohmann/json.hpp>

#include "table.hpp"

namespace xbabel::cli {

using Json = nlohmann::ordered_json;

TextTable::Row heading_of(const std::string& table);
TextTable::Row row_of(const std::string& table, const Json& row);
std::string describe_status(const Json& status);
std::string describe_lookup(const Json& lookup);
std::string describe_event(const Json& event);
std::string describe_trace(const Json& event);

}  // namespace xbabel::cli
