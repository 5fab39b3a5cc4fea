// Connects the RIB's sink to the router.
#pragma once

#include <spdlog/spdlog.h>

#include "xbabel/net/log_limit.hpp"
#include "xbabel/rib/sinks.hpp"

namespace xbabel::daemon {

using Clock = std::chrono::steady_clock;

class ToRouter final : public rib::ProtocolSink {
public:
    using PairHandler = std::function<void(const net::PrefixPair&)>;

    // `on_origination` is told of each pair that is originated or withdrawn, which installs nothing.
    ToRouter(babel::Router& router, PairHandler on_origination)
        : router_(router), on_origination_(std::move(on_origination)) {}

    void set_capabilities(const babel::Capabilities& capabilities) override {
        router_.set_capabilities(capabilities, Clock::now());
    }
    void originate(const net::PrefixPair& pair, const babel::LocalRoute& route) override {
        router_.originate(pair, route, Clock::now());
        on_origination_(pair);
    }
    void withdraw(const net::PrefixPair& pair) override {
        router_.withdraw(pair, Clock::now());
        on_origination_(pair);
    }
    void adopt(const babel::RouteChange& installed) override { router_.adopt(installed, Clock::now()); }

    void retry_refused() override { router_.retry_refused(Clock::now()); }
    void refuse(const net::PrefixPair& pair) override { router_.refuse(pair, Clock::now()); }
    void report(const kernel::Refusal& refusal) override {
        if (!warnings_.allows(std::to_string(refusal.outcome.error))) return;
        spdlog::warn("the kernel refused the route to {}: {}", refusal.pair, refusal.outcome.to_string());
    }

private:
    babel::Router& router_;
    PairHandler on_origination_;
    net::LogLimit warnings_{1};
};

}  // namespace xbabel::daemon
