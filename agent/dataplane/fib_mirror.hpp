// Turns the FIB's destinations into answers: a next hop, a verdict, or a class of sources.
#pragma once

#include <unordered_map>

#include "local_sources.hpp"
#include "next_hops.hpp"

namespace xbabel::dataplane {

class FibMirror {
public:
    using Answer = PrefixTables::Answer;

    FibMirror(Maps& maps, PrefixTables& tables, NextHops& hops)
        : tables_(tables), hops_(hops), local_(maps, tables) {}

    void update(const fib::Destination& destination);
    // Retries what did not fit. True if more work is ready.
    bool maintain();
    fib::Action action_of(Answer answer) const;

private:
    using SourceAnswer = std::pair<net::Prefix, Answer>;
    using Sources = std::vector<SourceAnswer>;
    // Destinations that treat all sources alike share a class.
    struct Class {
        std::uint32_t table = 0;
        std::size_t destinations = 0;
    };
    using Classes = std::map<Sources, Class>;

    Answer acquire(const fib::Action& action, net::Family family);
    Answer acquire_class(const net::Prefix& dst, Sources sources);
    void release(Answer answer);
    void release(const Sources& sources);
    void rewrite(std::uint32_t table, const Sources& from, const Sources& to);
    void mark_local(const fib::Destination& destination, Answer old);

    PrefixTables& tables_;
    NextHops& hops_;
    LocalSources local_;
    Classes classes_;
    std::unordered_map<std::uint32_t, Classes::iterator> by_table_;
    std::map<net::Prefix, fib::Destination> overflowed_;
    net::Prefix last_retried_;
    bool warned_ = false;
};

}  // namespace xbabel::dataplane
