#include "survey/obstacle_monitor.hpp"

#include <linux/netfilter/nfnetlink.h>
#include <linux/rtnetlink.h>
#include <linux/xfrm.h>

#include <algorithm>
#include <chrono>
#include <ctime>

#include "survey/checks/checks.hpp"

namespace xbabel::fastpath {
namespace {

using CheckClock = std::chrono::steady_clock;

// A check rests for this many times what it cost, so that a large, busy ruleset cannot take over the loop.
constexpr int rest_factor = 20;
constexpr std::chrono::milliseconds poll_interval{50};
// An obstacle can lapse without an event: a policy expires, a connection closes, a read works again.
constexpr std::chrono::seconds lapse_interval{2};

std::chrono::nanoseconds cpu_time() {
    timespec time{};
    ::clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec);
}

// A rule may know an interface by an alternative name.
void use_main_name(std::string& interface) {
    if (interface.empty()) return;
    netlink::RequestSocket().request(
        netlink::Message(RTM_GETLINK, 0, ifinfomsg{}).put_text(IFLA_ALT_IFNAME, interface),
        [&](const nlmsghdr& link) {
            interface = netlink::AttributeList::after<ifinfomsg>(link).text(IFLA_IFNAME);
        });
}

// The families whose NAT hooks are in place although no rule keeps their traffic in the kernel.
std::set<net::Family> nat_without_rules(const Findings& so_far) {
    std::set<net::Family> families = so_far.nat_hooks;
    for (const Obstacle& each : so_far.obstacles) {
        if (each.reason != Obstacle::Reason::firewall || !each.interface.empty()) continue;
        std::erase_if(families, [&](net::Family family) { return each.concerns(family); });
    }
    return families;
}

}  // namespace

struct ObstacleMonitor::Check {
    struct Subscription {
        int protocol = 0;
        std::vector<int> groups;
        bool (*concerns)(const nlmsghdr&) = [](const nlmsghdr&) { return true; };
    };

    std::string_view subject;
    std::function<Findings()> read;
    std::optional<Subscription> subscription;
    bool polled = false;

    std::optional<netlink::EventSocket> events;
    Findings findings;
    bool stale = true;
    CheckClock::time_point checked;
    CheckClock::duration rest{};

    void subscribe();
    void read_events();
    bool is_due(CheckClock::time_point now) const;
    void run();
};

void ObstacleMonitor::Check::subscribe() {
    if (!subscription) return;
    try {
        events.emplace(subscription->protocol, std::initializer_list<int>{}, 1 << 18);
        for (const int group : subscription->groups) events->join(group);
    } catch (const std::system_error&) {
        events.reset();
        polled = true;
    }
}

void ObstacleMonitor::Check::read_events() {
    if (events &&
        events->drain([this](const nlmsghdr& event) { stale = stale || subscription->concerns(event); }))
        stale = true;
}

bool ObstacleMonitor::Check::is_due(CheckClock::time_point now) const {
    const auto age = now - checked;
    if (age < rest) return false;
    return stale || (polled && age >= poll_interval) ||
           (!findings.obstacles.empty() && age >= lapse_interval);
}

void ObstacleMonitor::Check::run() {
    const auto began = cpu_time();
    try {
        findings = read();
        for (Obstacle& obstacle : findings.obstacles) use_main_name(obstacle.interface);
    } catch (const std::system_error& error) {
        findings = {};
        // A kernel that lacks the subsystem has nothing in it.
        if (error.code().value() != EPROTONOSUPPORT) {
            findings.obstacles.push_back(
                {.reason = Obstacle::Reason::unavailable,
                 .detail = fmt::format("cannot read {}: {}", subject, error.what()),
                 .remedy = remedy_for(
                     error.code().value(),
                     "run as root with CAP_NET_ADMIN and /proc mounted, and allow netlink sockets")});
        }
    }
    stale = false;
    checked = CheckClock::now();
    rest = (cpu_time() - began) * rest_factor;
}

ObstacleMonitor::ObstacleMonitor() {
    using Subscription = Check::Subscription;
    checks_.push_back(
        {"nftables", check_nftables, Subscription{NETLINK_NETFILTER, {NFNLGRP_NFTABLES}, concerns_nftables}});
    checks_.push_back({.subject = "iptables-legacy", .read = check_legacy_iptables, .polled = true});
    checks_.push_back({.subject = "IPVS", .read = check_ipvs, .polled = true});
    checks_.push_back({"the IPsec policies", check_ipsec, Subscription{NETLINK_XFRM, {XFRMNLGRP_POLICY}}});
    // Last, as it depends on what the others find.
    checks_.push_back(
        {"the tracked connections", [this] { return check_translated_connections(nat_families_); }});
    for (Check& check : checks_) check.subscribe();
}

ObstacleMonitor::~ObstacleMonitor() = default;

std::vector<int> ObstacleMonitor::fds() const {
    std::vector<int> fds;
    for (const Check& check : checks_) {
        if (check.events) fds.push_back(check.events->fd());
    }
    return fds;
}

void ObstacleMonitor::hurry_nftables() { checks_.front().rest = {}; }

void ObstacleMonitor::notice_rename() {
    Check& nftables = checks_.front();
    if (std::ranges::all_of(nftables.findings.obstacles, &std::string::empty, &Obstacle::interface)) return;
    nftables.stale = true;
    hurry_nftables();
}

void ObstacleMonitor::update(Machine& machine) {
    Findings all;
    for (Check& check : checks_) {
        check.read_events();
        const bool nat_changed = &check == &checks_.back() && nat_families_ != nat_without_rules(all);
        if (nat_changed) nat_families_ = nat_without_rules(all);
        if (nat_changed || check.is_due(CheckClock::now())) check.run();
        const Findings& found = check.findings;
        all.obstacles.insert(all.obstacles.end(), found.obstacles.begin(), found.obstacles.end());
        all.nat_hooks.insert(found.nat_hooks.begin(), found.nat_hooks.end());
    }
    if (all.obstacles == machine.obstacles && all.nat_hooks == machine.nat_hooks) return;
    machine.nat_hooks = std::move(all.nat_hooks);
    machine.obstacles = std::move(all.obstacles);
    ++machine.version;
}

Obstacle firewall_obstacle(std::optional<net::Family> family, std::string detail) {
    return {Obstacle::Reason::firewall, family, std::move(detail),
            "list the prefixes whose traffic may skip netfilter in \"bypass_firewall\""};
}

}  // namespace xbabel::fastpath
