// The machine's own IPv4 addresses, from which no packet is forwarded. A small table of hints spares nearly
// every packet the look-up.
#pragma once

#include "routes/prefix_tables.hpp"

namespace xbabel::dataplane {

class LocalSources {
public:
    LocalSources(Maps& maps, PrefixTables& tables) : maps_(maps), tables_(tables), counts_(XB_LOCAL_HINTS) {}

    void add(const net::Prefix& prefix);
    void remove(const net::Prefix& prefix);

private:
    void count(const net::Prefix& prefix, int change);

    Maps& maps_;
    PrefixTables& tables_;
    std::vector<int> counts_;  // of the prefixes behind each hint
};

}  // namespace xbabel::dataplane
