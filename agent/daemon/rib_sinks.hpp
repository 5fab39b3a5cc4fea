// Connects the RIB's sinks to the router and to the fast path.
#pragma once

#include <spdlog/spdlog.h>

#include "xbabel/fastpath/fast_path.hpp"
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

class ToFastPath final : public rib::FastPathSink {
public:
    explicit ToFastPath(fastpath::FastPath& fast_path) : fast_path_(fast_path) {}

    bool is_loaded() const override { return fast_path_.is_loaded(); }
    std::set<std::uint32_t> wanted_tables() const override { return fast_path_.wanted_tables(); }
    void update(std::uint32_t table, const fib::Destination& destination) override {
        fast_path_.update(table, destination);
    }
    void complete_table(std::uint32_t table) override { fast_path_.complete_table(table); }
    void drop_table(std::uint32_t table) override { fast_path_.drop_table(table); }
    void flush() override { fast_path_.flush(); }
    void start() override { fast_path_.start(); }

private:
    fastpath::FastPath& fast_path_;
};

}  // namespace xbabel::daemon
