#include "refusal.hpp"
#include "support/net.hpp"

namespace xbabel::test {

TEST_CASE("an uplink follows delegations unless it lists its sources, and gets an entry without Babel") {
    const auto config = parsed(R"({"interfaces": [{"name": "eth*"}], "uplinks": [
        {"interface": "ppp0"},
        {"interface": "eth1", "sources": ["192.0.2.7/24"]},
        {"interface": "wan", "sources": ["delegated", "0.0.0.0/0"]}]})");
    CHECK(config.uplinks[0] == uplink::Settings{.interface = "ppp0"});
    CHECK(!config.uplinks[1].follows_delegation);
    CHECK(config.uplinks[1].sources == std::vector{prefix("192.0.2.0/24")});
    CHECK(config.uplinks[2].follows_delegation);
    CHECK(!config.find_interface("ppp0")->speaks_babel);
    CHECK(config.find_interface("eth1")->speaks_babel);
}

TEST_CASE("an uplink that cannot work is refused with the place and the cause") {
    const auto with = [](const std::string& keys) {
        return refusal(R"({"uplinks": [{"interface": "wan", )" + keys + "}]}");
    };
    check_mentions(with(R"("sources": ["delegate"])"), R"(uplinks[0].sources[0]: "delegate" is neither)");
    check_mentions(with(R"("sources": ["::/1"])"), "stand for the plain default");
    check_mentions(with(R"("sources": ["::/0"], "default": false)"), R"(has "default": false)");
    check_mentions(with(R"("sources": [], "delegated_within": ["2001:db8::/32"])"), "has no effect");
    check_mentions(with(R"("delegated_within": ["192.0.2.0/24"])"), "IPv6 block");
    check_mentions(with(R"("probe": ["192.0.2.1", "192.0.2.1"])"), "probe[1]: 192.0.2.1 is listed twice");
    for (const char* target :
         {"::", "::1", "fe80::1", "ff02::1", "224.0.0.1", "255.255.255.255", "::ffff:192.0.2.1"})
        check_mentions(with(fmt::format(R"("probe": ["{}"])", target)), "unicast address");
    check_mentions(with(R"("probe": ["example.org"])"), "not an IPv6 or IPv4 address");
    check_mentions(with(R"("metric": 1}, {"interface": "wan")"), "uplinks[1].interface: a second uplink");
    check_mentions(refusal(R"({"uplinks": [{"interface": "ppp*"}]})"), "no glob");
    check_mentions(refusal(R"({"kernel": {"metric": 4}, "uplinks": [{"interface": "a"}]})"), "kernel.metric");

    std::string targets = R"("192.0.2.100")";
    std::string uplinks = R"("metric": 0)";
    for (int i = 1; i <= 16; ++i) {
        targets += fmt::format(R"(, "192.0.2.{}")", i);
        uplinks += fmt::format(R"(}}, {{"interface": "wan{}")", i);
    }
    check_mentions(with(R"("probe": [)" + targets + "]"), "probe[16]: an uplink takes at most 16");
    check_mentions(with(uplinks), "uplinks[16]: there may be at most 16");
}

}  // namespace xbabel::test
