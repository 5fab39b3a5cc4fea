// The views as JSON. Their field names are part of the CLI's interface.
#pragma once

#include <nlohmann/json.hpp>

#include "xbabel/control/agent.hpp"

namespace xbabel::control {

using Json = nlohmann::ordered_json;

Json json_of(const InterfaceRow& interface);
Json json_of(const NeighbourRow& neighbour);
Json json_of(const UplinkRow& uplink);
Json json_of(const RouteRow& route);
Json json_of(const SourceRow& source);
Json json_of(const FibRow& entry);
Json json_of(const FlowRow& flow);
Json json_of(const ObstacleView& obstacle);
Json json_of(const LookupQuery& query, const LookupView& lookup);
// The series of one kind by name, each a number or objects nested by the values of its labels.
Json json_of(const metrics::Report& report, metrics::Series::Kind kind);
Json status_of(const Agent& agent);

// The start of an event of `monitor` or `trace`: the time, and its kind.
Json json_of_event(std::string_view kind);

std::string line_of(const Json& value);

}  // namespace xbabel::control
