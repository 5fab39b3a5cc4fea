// Foreign routes, which are those that the agent did not install, followed through the kernel's events and
// dumps.
#pragma once

#include "nexthops.hpp"
#include "xbabel/kernel/route_store.hpp"

namespace xbabel::kernel {

// How the kernel reported a route: in a dump, or by an event.
enum class Sighting : std::uint8_t { dumped, added, replaced, deleted };

// Several routes may share a key. Events do not tell their order, nor always which of them is meant. Such a
// group is unsettled until the next dump: it keeps every route that may be there, and the kernel forwards it.
class ForeignRoutes {
public:
    using ChangeHandler = std::function<void(const RouteKey& key, bool by_dump)>;

    explicit ForeignRoutes(ChangeHandler on_change) : on_change_(std::move(on_change)) {}

    // `route` is what parse_route() made of `message`.
    void see(const TableRoute& route, const nlmsghdr& message, Sighting sighting);
    // As see(), from a dump of some routes that is not in order with the events. It only updates lifetimes.
    void see_lifetime(const TableRoute& route, const nlmsghdr& message);
    void see_nexthop_change(net::Family family, std::uint32_t id);
    void forget(const RouteKey& key);

    void begin_dump(net::Family family);
    void end_dump(net::Family family, bool complete);
    bool take_wants_dump(net::Family family) { return std::exchange(wants_dump_[family], false); }

    // The earliest expiry that has been seen since the last call. RouteStore::never if there was none.
    RouteStore::Time take_earliest_expiry() { return std::exchange(earliest_expiry_, RouteStore::never); }

    const RouteStore& store() const { return store_; }
    RouteStore release() && { return std::move(store_); }

private:
    using Member = RouteStore::Member;

    // The routes of one key follow each other in a dump, and are stored together.
    struct Dumped {
        RouteKey key;
        std::vector<Member> members;
        bool overtaken = false;  // by an event, so that they may be some from before it and some from after
    };

    Member member_of(const TableRoute& route, const nlmsghdr& message, Sighting sighting);
    void see_event(const RouteKey& key, Member seen, Sighting sighting);
    void store_dumped(net::Family family);
    void assign(const RouteKey& key, RouteStore::Group group, bool by_dump = false);

    ChangeHandler on_change_;
    RouteStore store_;
    net::ByFamily<Nexthops> nexthops_;
    net::ByFamily<std::optional<Dumped>> dumped_;
    net::ByFamily<bool> wants_dump_;
    RouteStore::Time earliest_expiry_ = RouteStore::never;
};

}  // namespace xbabel::kernel
