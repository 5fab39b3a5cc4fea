// Where the RIB's decisions go, besides kernel::Tables. The daemon connects these to the real thing.
#pragma once

#include "xbabel/babel/router.hpp"
#include "xbabel/kernel/tables.hpp"
#include "xbabel/rib/uplink_routes.hpp"

namespace xbabel::rib {

// babel::Router describes these.
class ProtocolSink {
public:
    virtual void set_capabilities(const babel::Capabilities& capabilities) = 0;
    virtual void originate(const net::PrefixPair& pair, const babel::LocalRoute& route) = 0;
    virtual void withdraw(const net::PrefixPair& pair) = 0;
    virtual void adopt(const babel::RouteChange& installed) = 0;
    virtual void refuse(const net::PrefixPair& pair) = 0;
    virtual void retry_refused() = 0;
    // Tells the operator.
    virtual void report(const kernel::Refusal& refusal) = 0;

protected:
    ~ProtocolSink() = default;
};

struct Sinks {
    kernel::Tables& kernel;
    ProtocolSink& protocol;
    fib::Mirror& fast_path;
    std::function<void(const std::string& message)> warn;
    UplinkRoutes::LearntMetric lowest_default_metric;
    std::function<bool()> links_are_behind;  // kernel::Links describes it
};

}  // namespace xbabel::rib
