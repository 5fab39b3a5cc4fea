// Turns the FIB's destinations into answers: a next hop, a verdict, or a class of sources.
#pragma once

#include <random>
#include <set>
#include <unordered_map>

#include "routes/local_sources.hpp"
#include "routes/next_hops.hpp"

namespace xbabel::dataplane {

class FibMirror {
public:
    using Answer = PrefixTables::Answer;

    FibMirror(Maps& maps, PrefixTables& tables, NextHops& hops)
        : tables_(tables), hops_(hops), local_(maps, tables) {}

    // The table of the index that mirrors a kernel table. Nothing if there is no room for it.
    std::optional<std::uint32_t> table_for(std::uint32_t kernel_table, net::Family family);
    void update(std::uint32_t kernel_table, const fib::Destination& destination);
    void drop(std::uint32_t kernel_table);
    RouteTraits traits(net::Family family) const;

    // Dataplane describes these.
    std::optional<net::PrefixPair> next_route();
    std::optional<MirrorKey> withhold(std::uint32_t kernel_table, const net::Address& dst);
    bool is_withheld(const MirrorKey& key) const { return withheld_.contains(key); }
    void restore(const MirrorKey& key);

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

    using TableKey = std::pair<std::uint32_t, net::Family>;

    Answer acquire(const net::Prefix& dst, const fib::SourceAction& source);
    Answer acquire_class(std::uint32_t destinations, const net::Prefix& dst, Sources sources);
    void release(Answer answer);
    void release(const Sources& sources);
    void rewrite(std::uint32_t table, const Sources& from, const Sources& to);
    void mark_local(const fib::Destination& destination, Answer old);
    void note_traits(const MirrorKey& key, const fib::Destination& destination);

    PrefixTables& tables_;
    NextHops& hops_;
    LocalSources local_;
    Classes classes_;
    std::unordered_map<std::uint32_t, Classes::iterator> by_table_;
    std::map<TableKey, std::uint32_t> mirrors_ = {
        {{main_table, net::Family::ipv4}, XB_DESTINATIONS + int{XB_IPV4}},
        {{main_table, net::Family::ipv6}, XB_DESTINATIONS + int{XB_IPV6}}};
    std::map<MirrorKey, fib::Destination> overflowed_;
    MirrorKey last_retried_;
    std::array<std::set<MirrorKey>, XB_FAMILIES> opaque_;
    std::array<std::set<MirrorKey>, XB_FAMILIES> local_elsewhere_;
    std::map<MirrorKey, Answer> withheld_;  // with the answer that it would have
    TableKey visited_table_;
    std::optional<net::Prefix> visited_;
    std::minstd_rand random_;
    bool warned_ = false;
};

}  // namespace xbabel::dataplane
