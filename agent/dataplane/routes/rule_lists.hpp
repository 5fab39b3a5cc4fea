// Writes each family's policy rules to the maps. A list is written whole before the programs are pointed at
// it, and is not written again while a packet may be walking it.
#pragma once

#include "routes/fib_mirror.hpp"

namespace xbabel::dataplane {

class RuleLists {
public:
    RuleLists(Maps& maps, FibMirror& routes);

    void set(net::Family family, const Policy& policy);
    // While all lists are in use, the stack gets the packets. This writes the rules once one is free.
    void maintain();

private:
    void write(net::Family family);
    XbRule encode(net::Family family, const Rule& rule);

    Maps& maps_;
    FibMirror& routes_;
    Numbers lists_;
    std::array<std::optional<Policy>, XB_FAMILIES> waiting_;
};

}  // namespace xbabel::dataplane
