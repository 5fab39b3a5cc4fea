// The kernel's routing tables, in both directions: follows foreign routes, which are all that the agent did
// not install, installs the agent's own, and finds out when those have been tampered with.
#pragma once

#include <map>
#include <memory>
#include <set>

#include "xbabel/fib/fib.hpp"
#include "xbabel/kernel/links.hpp"
#include "xbabel/kernel/route_counters.hpp"
#include "xbabel/kernel/route_store.hpp"
#include "xbabel/kernel/trace.hpp"

namespace xbabel::kernel {

// A FIB for each table that the agent writes.
using Fibs = std::map<std::uint32_t, fib::Fib>;

// An interface, so that its users can be tested without a kernel. open_tables() gives the real one.
class Tables {
public:
    using ForeignHandler = std::function<void(std::uint32_t table, const net::PrefixPair& pair)>;
    using AdoptHandler = std::function<void(std::uint32_t table, const fib::Route& route)>;

    virtual ~Tables() = default;

    virtual bool holds_source_specific(net::Family family) const = 0;
    virtual bool skips_without_carrier(net::Family family, const Link& link) const = 0;
    virtual const RouteCounters& counters() const = 0;
    // Sentences on what keeps installed routes from their packets.
    virtual std::vector<std::string> warnings() const = 0;
    virtual void set_trace_sink(KernelEventSink sink) = 0;

    // Foreign routes are followed in these tables alone. Takes effect with the next audit.
    virtual void follow(std::set<std::uint32_t> tables) = 0;
    virtual const RouteStore& foreign() const = 0;
    // Reads the tables for the first time. `on_foreign` is told of each foreign route, and later of each
    // change. `adopt` gets the routes that an earlier run left, as its FIBs held them.
    // `meanwhile` is called every few milliseconds.
    virtual void load(ForeignHandler on_foreign, const AdoptHandler& adopt,
                      const std::function<void()>& meanwhile) = 0;

    virtual int fd(net::Family family) const = 0;
    // Does a few milliseconds of reading or auditing. Returns whether to call again without waiting for fd().
    virtual bool process() = 0;
    virtual bool has_unread_events() const = 0;
    // When to call process() even without an event, to follow the lifetimes of foreign routes.
    virtual RouteStore::Time next_deadline() const = 0;
    // An audit compares all that is known with a dump, since the kernel drops some routes without an event.
    virtual void request_audit(net::Family family) = 0;
    // Requests the audits that these call for, and doubts the routes concerned until they have ended.
    virtual void note_losses(std::span<const Loss> losses) = 0;
    virtual fib::Doubts doubts() const = 0;
    virtual bool wants_audit(net::Family family) const = 0;
    virtual void start_audit(net::Family family) = 0;
    virtual bool is_auditing(net::Family family) const = 0;
    bool awaits_audit() const {
        return std::ranges::any_of(
            net::families, [this](net::Family each) { return wants_audit(each) || is_auditing(each); });
    }

    // Destinations to install() again, because the kernel has changed although the FIBs have not.
    virtual std::vector<net::Prefix> take_drifted(std::size_t most) = 0;
    virtual bool has_drifted() const = 0;
    // Replaces routes atomically. Nothing need reach the kernel before flush().
    virtual void install(const net::Prefix& dst, const Fibs& fibs) = 0;
    virtual std::vector<Refusal> flush() = 0;
    // Removes all of the agent's routes and rules.
    virtual void remove_all() = 0;
};

// Throws std::system_error, as without CAP_NET_ADMIN.
std::unique_ptr<Tables> open_tables();

// The foreign routes of all tables as they are now. Needs no privilege. Throws std::runtime_error.
RouteStore read_foreign_routes();

}  // namespace xbabel::kernel
