// From a whole machine to a plan, and from that to the status.
#include "plan/plan.hpp"

#include <doctest/doctest.h>
#include <linux/if_arp.h>

#include "status.hpp"

namespace xbabel::fastpath {
namespace {

// Two listed veths, 1 and 2, under the default policy rules.
struct Gateway {
    Gateway() {
        config.interfaces = {{.name = "lan0"}, {.name = "wan0"}};
        add(1, "lan0");
        add(2, "wan0");
        for (const net::Family family : net::families) machine.policy[family].rules = {{.table = 254}};
    }

    SurveyedLink& add(std::uint32_t index, std::string name, std::string kind = "veth") {
        const IpSettings ip{.enabled = true, .forwarding = true, .forwarding_anywhere = true, .mtu = 1500};
        return machine.links[index] = {{.index = index,
                                        .name = std::move(name),
                                        .kind = std::move(kind),
                                        .hardware_type = ARPHRD_ETHER,
                                        .mac = net::MacAddress{2},
                                        .mtu = 1500,
                                        .up = true,
                                        .running = true,
                                        .resolves_neighbours = true},
                                       {.ipv4 = ip, .ipv6 = ip}};
    }

    firewall::Judgement& offload_behind_firewall() {
        machine.obstacles = {
            {.reason = Obstacle::Reason::firewall, .way_past = Obstacle::WayPast::by_judgement}};
        const firewall::FamilyJudgement stateful{.affects_plain_packets = true, .uses_conntrack = true};
        machine.ruleset = {
            firewall::Judgement{stateful, stateful}, {{1, "lan0"}, {2, "wan0"}}, 7, true, true};
        return *machine.ruleset->judgement;
    }

    Plan plan() const { return make_plan(machine, config, installed); }

    // The plan once every program that it asks for has been attached.
    Plan settled() {
        installed.attachments.clear();
        for (const auto& [index, link] : plan().links) {
            if (link.programs != Programs())
                installed.attachments[index] = {.state = {.tc = true, .learner = link.programs.learner},
                                                .asked = link.programs};
        }
        return plan();
    }

    Machine machine;
    config::Config config;
    Installed installed{.is_started = true};
};

TEST_CASE_FIXTURE(Gateway, "devices are planned before the start, and programs only after it") {
    installed.is_started = false;
    CHECK(plan().links.at(1).device.tc_attached);
    CHECK(plan().links.at(1).programs == Programs());
    CHECK(status_of(plan(), {}).state == "off");
    installed.is_started = true;
    CHECK(plan().links.at(1).programs.mode == dataplane::Mode::tc);
    CHECK(status_of(plan(), {}).state == "off");
    CHECK(status_of(settled(), {}).state == "active");
}

TEST_CASE_FIXTURE(Gateway, "a link has the limits of all the links that it sends through") {
    machine.links[2].link.kind = "vlan";
    machine.links[2].link.parent = 3;
    add(3, "br0", "bridge");
    add(4, "vx0", "vxlan").link.master = 3;
    machine.links[4].facts.tunnel.mtu = 1400;
    CHECK(plan().links.at(2).device.ipv4.mtu == 1396);
    CHECK_FALSE(plan().links.at(4).wants_device);
    machine.links[4].facts.tc.needs.route = true;
    CHECK(plan().links.at(2).device.ipv6.egress == dataplane::Admission::unsupported);
    CHECK(plan().obstacles.at(0).detail.find("they go on to br0, where they go on to vx0") !=
          std::string::npos);
}

TEST_CASE_FIXTURE(Gateway, "offload is allowed once the rules are judged and the learners attached") {
    offload_behind_firewall();
    CHECK(plan().offload_state == "judging");
    CHECK(plan().links.at(2).programs.learner);
    CHECK(settled().offload_state == "allowed");
    CHECK(plan().obstacles.empty());
    CHECK(plan().permits.value().approval.commits == 7);

    machine.ruleset->is_current = false;
    CHECK_FALSE(plan().permits);
    CHECK(plan().offload_state == "judging");
    CHECK(plan().links.at(2).programs.learner);
}

TEST_CASE_FIXTURE(Gateway, "a link that was not judged ends the approval only if packets are exempt") {
    firewall::Judgement& judgement = offload_behind_firewall();
    machine.ruleset->covers_all_links = false;
    CHECK(plan().permits);
    judgement.ipv6 = {};
    CHECK_FALSE(plan().permits);
}

TEST_CASE_FIXTURE(Gateway, "programs that could only cost time are detached, unless uRPF needs them") {
    firewall::Judgement& judgement = offload_behind_firewall();
    judgement.ipv4.blockers = judgement.ipv6.blockers = {{.arriving = {1, 2}, .leaving = {1, 2}}};
    config.interfaces[1].dataplane.urpf = dataplane::Urpf::strict;
    CHECK(settled().offload_state == "blocked");
    CHECK(plan().links.at(1).programs == Programs());
    CHECK(plan().links.at(2).programs.mode == dataplane::Mode::tc);
}

TEST_CASE_FIXTURE(Gateway,
                  "what reads conntrack beneath a link holds back the connections that leave by it") {
    using EntryUse = dataplane::Approval::EntryUse;
    firewall::Judgement& judgement = offload_behind_firewall();
    machine.links[2].link.kind = "vlan";
    machine.links[2].link.parent = 3;
    EntryReader& reader = add(3, "eth0").facts.tc.needs.entry = {EntryUse::translated, "cake", "use nonat"};
    CHECK(settled().offload_state == "partial");
    CHECK(plan().obstacles.at(0).detail.starts_with("on eth0 beneath it, cake needs"));
    CHECK(plan().permits.value().approval.interfaces.at(2).reads == EntryUse::translated);
    CHECK(plan().permits.value().approval.interfaces.at(1).reads == EntryUse::none);

    judgement.ipv6.affects_plain_packets = false;
    CHECK(plan().links.at(1).device.ipv6.offload == dataplane::Offload::exempt);
    reader.reads = EntryUse::all;
    CHECK(plan().links.at(1).device.ipv6.offload == dataplane::Offload::by_permit);
    CHECK_FALSE(plan().rules.value().allows_permits(net::Family::ipv4, 1, 2));
    CHECK(plan().rules.value().allows_permits(net::Family::ipv4, 2, 1));
}

TEST_CASE_FIXTURE(Gateway, "a device for which there is no room is an obstacle") {
    installed.refused_devices = {2};
    const FastPath::Status status = status_of(settled(), {});
    CHECK(status.state == "partial");
    CHECK(status.obstacles.at(0).interface == "wan0");
}

}  // namespace
}  // namespace xbabel::fastpath
