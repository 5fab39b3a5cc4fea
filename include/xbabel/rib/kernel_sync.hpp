// Keeps the FIBs and the kernel's tables in step. Foreign routes go into the FIBs, the FIBs' changes go to
// the kernel, and audits are started when they are due.
#pragma once

#include <chrono>

#include "xbabel/kernel/tables.hpp"

namespace xbabel::rib {

// Reads the time. An argument would not do, since audits are paced by how long they take.
using TimeSource = std::function<std::chrono::steady_clock::time_point()>;

inline constexpr std::size_t destinations_a_step = 256;

using LinksByFamily = std::set<std::pair<std::uint32_t, net::Family>>;

class KernelSync {
public:
    using DestinationHandler = std::function<void(const net::Prefix& dst)>;
    using ChangeHandler = std::function<void(std::uint32_t table, const net::Prefix& dst)>;

    // `on_foreign` is told of each destination whose foreign routes have changed, in any table that is
    // followed.
    KernelSync(kernel::Tables& tables, kernel::Fibs& fibs, TimeSource now, DestinationHandler on_foreign);

    // Adds a FIB for each table that is `written`. A FIB stays for good, so that its routes can be removed.
    void follow(const std::set<std::uint32_t>& written, std::span<const std::uint32_t> imported);
    // Keeps a FIB for each of these tables too. Nothing is written to one for that.
    void consult(const std::set<std::uint32_t>& tables);
    bool is_written(std::uint32_t table) const { return fibs_.contains(table); }
    // Null for a table that is neither written nor consulted.
    const fib::Fib* fib_of(std::uint32_t table) const;
    // All that have a FIB, sorted.
    std::vector<std::uint32_t> tables() const;
    // False until an audit has brought all the routes of a table that has come to be consulted.
    bool has_read(std::uint32_t table) const { return !unread_.contains(table); }
    void load(
        const kernel::Tables::AdoptHandler& adopt, const std::function<void()>& meanwhile = [] {});
    // The routes of a link without carrier stay in the kernel. Depending on a sysctl it either skips them,
    // and so must the FIBs, or it lets them swallow packets.
    void follow_carriers(const kernel::LinkMap& links);
    const LinksByFamily& swallowing() const { return swallowing_; }

    // Each does a slice of the work. `on_change` is told of each destination that has changed in a FIB.
    void read();
    std::vector<kernel::Refusal> write(const ChangeHandler& on_change);

    // A doubt lasts until write() has passed on all that its audit found.
    const fib::Doubts& doubts() const { return doubts_; }
    bool has_work() const { return more_to_read_ || reviewing_ || has_writes() || has_changes(consulted_); }
    std::chrono::steady_clock::time_point next_audit(net::Family family) const;
    std::chrono::steady_clock::time_point next_deadline() const {
        return std::min(
            {next_audit(net::Family::ipv4), next_audit(net::Family::ipv6), tables_.next_deadline()});
    }

private:
    struct Span {
        std::chrono::steady_clock::time_point began;
        std::chrono::steady_clock::time_point ended;
    };

    static bool has_changes(const kernel::Fibs& fibs);
    bool has_writes() const { return tables_.has_drifted() || has_changes(fibs_); }
    void review(const ChangeHandler& on_change);
    void import_table(std::uint32_t table);
    void follow_all();
    void import(std::uint32_t table, const net::PrefixPair& pair);

    kernel::Tables& tables_;
    kernel::Fibs& fibs_;
    kernel::Fibs consulted_;         // and not written
    std::set<std::uint32_t> named_;  // to follow()
    std::set<std::uint32_t> unread_;
    TimeSource now_;
    DestinationHandler on_foreign_;
    bool more_to_read_ = false;
    LinksByFamily skipped_;
    LinksByFamily swallowing_;
    std::set<std::uint32_t> reviewed_links_;  // whose routes are being imported again, a page at a time
    bool reviewing_ = false;
    kernel::RouteStore::Position cursor_;
    fib::Doubts doubts_;
    net::ByFamily<Span> last_audits_{{now_(), now_()}, {now_(), now_()}};
};

}  // namespace xbabel::rib
