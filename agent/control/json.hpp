// The views as JSON. Their field names are part of the CLI's interface.
#pragma once

#include <nlohmann/json.hpp>

#include "xbabel/control/agent.hpp"

namespace xbabel::control {

using Json = nlohmann::ordered_json;

Json json_of(const InterfaceView& interface);
Json json_of(const NeighbourView& neighbour);
Json json_of(const RouteView& route);
Json json_of(const SourceView& source);
Json json_of(const FibView& entry);
Json json_of(const ObstacleView& obstacle);
Json json_of(const LookupQuery& query, const LookupView& lookup);
// The series of one kind by name, each a number or objects nested by the values of its labels.
Json json_of(const metrics::Report& report, metrics::Series::Kind kind);
Json status_of(const Agent& agent);

std::string line_of(const Json& value);

}  // namespace xbabel::control
