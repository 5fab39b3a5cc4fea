// A router with uplinks on a virtual clock. Its ISPs answer probes at once, unless the test says otherwise.
#pragma once

#include "support/net.hpp"
#include "xbabel/uplink/uplinks.hpp"

namespace xbabel::test {

using namespace std::chrono_literals;

struct Site {
    static constexpr std::uint32_t lan = 1;
    static constexpr std::uint32_t wan_a = 2;
    static constexpr std::uint32_t wan_b = 3;

    // Each ISP has given an address and a default in both families. B's defaults have the lower metric.
    Site() {
        add_link(lan, "lan", {"2001:db8:a:1::1", "2001:db8:b:1::1", "198.18.0.1"});
        add_link(wan_a, "wan-a", {"2001:db8:ff:1::2", "198.19.1.2"});
        add_link(wan_b, "wan-b", {"2001:db8:ff:2::2", "198.19.2.2"});
        for (const char* any : {"::/0", "0.0.0.0/0"}) {
            add_default(pair(any), wan_a, 200);
            add_default(pair(any), wan_b, 100);
        }
        const std::vector targets{ip("2001:db8:5::1"), ip("2001:db8:5::2"), ip("198.18.5.1")};
        settings = {{.interface = "wan-a", .sources = {prefix("2001:db8:a::/48")}, .targets = targets},
                    {.interface = "wan-b", .sources = {prefix("2001:db8:b::/48")}, .targets = targets}};
    }

    void add_link(std::uint32_t ifindex, const char* name, std::initializer_list<const char*> addresses) {
        links[ifindex] = {.index = ifindex, .name = name, .up = true, .running = true};
        for (const char* address : addresses) links[ifindex].addresses.push_back({ip(address)});
    }

    void add_default(const net::PrefixPair& key, std::uint32_t ifindex, std::uint32_t metric,
                     fib::Origin origin = fib::Origin::kernel) {
        survey.defaults.push_back({key, {origin, metric, fib::Action::on_link(ifindex)}});
    }

    void decide() {
        uplinks.configure(settings);
        plan = uplinks.decide(links, survey, now);
    }

    void run(uplink::Duration time) {
        decide();
        const uplink::Time end = now + time;
        while (uplinks.next_deadline() <= end) {
            now = std::max(now, uplinks.next_deadline());
            for (const uplink::Probe& probe : uplinks.advance(now)) {
                sent.push_back(probe);
                if (!dead_links.contains(uplinks.lines()[probe.line].ifindex) &&
                    !dead.contains(probe.target) && !dead.contains(probe.from))
                    uplinks.note_answer(probe.line, probe.target, probe.sequence, now + 10ms);
            }
            if (uplinks.is_stale()) decide();
        }
        now = end;
    }

    // How long it takes, in steps of 100 ms.
    uplink::Duration run_until(const std::function<bool()>& condition) {
        const uplink::Time start = now;
        while (!condition() && now < start + 1h) run(100ms);
        REQUIRE(condition());
        return std::chrono::duration_cast<uplink::Duration>(now - start);
    }

    // Where the plan sends a packet from `source`: a link's name, "reject", or "" if it has no route for it.
    std::string exit_for(std::string_view source) const {
        std::string exit;
        for (const auto& [key, attributes] : plan.routes) {
            if (!key.src().contains(ip(source))) continue;
            const bool rejects = attributes.action.kind == fib::Action::Kind::reject;
            exit = rejects ? "reject" : links.at(attributes.action.ifindex).name;
        }
        return exit;
    }

    // Each source, with its metric.
    std::string announced() const {
        std::vector<std::string> words;
        words.reserve(plan.announced.size());
        for (const auto& [key, offer] : plan.announced)
            words.push_back(fmt::format("{}={}", key.src(), offer.metric));
        return fmt::to_string(fmt::join(words, " "));
    }

    const uplink::Line& line(std::size_t uplink, net::Family family = net::Family::ipv6) const {
        return uplinks.lines().at(2 * uplink + (family == net::Family::ipv6 ? 0 : 1));
    }

    std::vector<uplink::Settings> settings;
    kernel::LinkMap links;
    uplink::Survey survey;
    std::set<std::uint32_t> dead_links;
    std::set<net::Address> dead;  // targets, and addresses that the ISP does not route

    uplink::Time now = uplink::Time(1000s);
    uplink::Uplinks uplinks;
    uplink::Plan plan;
    std::vector<uplink::Probe> sent;
};

inline constexpr const char* host_a = "2001:db8:a:1::2";
inline constexpr const char* host_b = "2001:db8:b:1::2";
inline constexpr const char* masqueraded = "198.18.0.2";

}  // namespace xbabel::test
