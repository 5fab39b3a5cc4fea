// Passes the protocol's and the kernel module's trace events to `xbabel trace` and to the debug log. While
// neither wants them, the sinks are empty and no event is built.
#pragma once

#include "xbabel/babel/router.hpp"
#include "xbabel/control/trace.hpp"
#include "xbabel/kernel/links.hpp"
#include "xbabel/kernel/tables.hpp"

namespace xbabel::views {

class Tracing {
public:
    Tracing(babel::Router& router, kernel::Tables& tables, const kernel::Links& links,
            control::Tracers& tracers);
    Tracing(const Tracing&) = delete;
    ~Tracing();

    // Call after a change of the log level.
    void update();
    // Logs how many events the log had no room for, once it has room again. Call about once a second.
    void report_unlogged();

private:
    void set_sinks(bool on);
    void publish(const babel::TraceEvent& event);
    void publish(const kernel::KernelEvent& event);
    bool may_log();

    babel::Router& router_;
    kernel::Tables& tables_;
    const kernel::Links& links_;
    control::Tracers& tracers_;
    bool logs_ = false;
    std::uint64_t unlogged_ = 0;
};

}  // namespace xbabel::views
