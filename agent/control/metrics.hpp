// The agent's state in Prometheus's text format. Series are made anew for each scrape, so those of a
// neighbour or an interface leave with it.
#pragma once

#include "xbabel/control/views.hpp"

namespace xbabel::control {

struct Snapshot {
    StatusView status;
    std::vector<InterfaceView> interfaces;
    std::vector<NeighbourView> neighbours;
};

std::string metrics_of(const Snapshot& snapshot);

}  // namespace xbabel::control
