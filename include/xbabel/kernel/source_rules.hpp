// The policy rules that give IPv4 source-specific routes their destination-first order.
//
// Routes that share a destination length L and a source S share a table. For each L, longest first, one rule
// lets the main table answer if it has a route longer than L; then come the tables of L, longest source
// first. The main table is never copied.
#pragma once

#include <map>

#include "xbabel/kernel/trace.hpp"
#include "xbabel/net/prefix.hpp"
#include "xbabel/netlink/socket.hpp"

namespace xbabel::kernel {

class SourceRules {
public:
    // Directly before the main table's rule, so that other people's rules keep their precedence.
    static constexpr std::uint32_t priority = 32765;
    static constexpr std::size_t max_tables = 2048;

    // Takes over the rules that an earlier run left.
    explicit SourceRules(const KernelEventSink& trace);

    bool is_supported() const { return supported_; }
    static bool is_source_table(std::uint32_t table);
    // Nothing when max_tables are in use.
    std::optional<std::uint32_t> table_for(unsigned dst_length, const net::Prefix& src);
    std::optional<net::Prefix> source_of(std::uint32_t table) const;

    // A table has a rule while it has routes. Other tables are ignored.
    void count_routes(std::uint32_t table, int change);
    void suspect_tampering() { suspect_ = true; }
    bool needs_sync() const { return changed_ || suspect_; }

    struct Synced {
        netlink::Outcome outcome;
        bool repaired = false;
    };
    Synced sync();

private:
    struct Rule {
        std::uint32_t table = 0;
        net::Prefix src = net::Prefix::any(net::Family::ipv4);
        std::optional<std::uint32_t> suppress_length;

        friend bool operator==(const Rule&, const Rule&) = default;
    };
    struct Installed {
        std::vector<Rule> rules;
        std::size_t overtaken = 0;  // how many of them precede someone else's rule of the same priority
    };

    netlink::Outcome read(Installed& installed);
    netlink::Outcome write(int type, const Rule& rule);
    std::vector<Rule> wanted() const;

    const KernelEventSink& trace_;
    netlink::RequestSocket socket_;
    std::map<std::pair<unsigned, net::Prefix>, std::uint32_t> tables_;
    std::map<std::uint32_t, net::Prefix> sources_;
    std::map<std::uint32_t, int> route_counts_;
    bool supported_ = false;
    bool changed_ = true;
    bool suspect_ = false;
};

}  // namespace xbabel::kernel
