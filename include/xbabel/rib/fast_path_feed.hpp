// Gives the fast path the main table, and every other that a policy rule leads to, a slice at a time.
#pragma once

#include "xbabel/rib/kernel_sync.hpp"
#include "xbabel/rib/sinks.hpp"

namespace xbabel::rib {

class FastPathFeed {
public:
    FastPathFeed(fib::Mirror& sink, KernelSync& sync) : sink_(sink), sync_(sync) {}

    // Has the tables that the fast path wants read from the kernel. step() does this too.
    void follow_wanted_tables();
    void changed(std::uint32_t table, const net::Prefix& dst);
    // Passes every table again, and then starts the fast path.
    void replay();
    void step();
    bool has_work() const;
    // Whether the fast path has had the whole FIB at least once.
    bool has_started() const { return started_; }

private:
    struct Feed {
        bool is_written = false;
        bool replaying = true;
        std::optional<net::Prefix> cursor;
        bool complete = false;
    };

    bool can_complete(std::uint32_t table, const Feed& feed) const;

    fib::Mirror& sink_;
    KernelSync& sync_;
    std::set<std::uint32_t> wanted_;
    std::map<std::uint32_t, Feed> feeds_ = {{kernel::main_table, {.is_written = true, .replaying = false}}};
    bool waits_ = true;
    bool started_ = false;
};

}  // namespace xbabel::rib
