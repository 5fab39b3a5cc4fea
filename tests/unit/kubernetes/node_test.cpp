#include "xbabel/kubernetes/node.hpp"

#include "support/net.hpp"
#include "unit/config/refusal.hpp"
#include "xbabel/babel/filter.hpp"

namespace xbabel::test {
namespace {

kubernetes::Node node_with(std::string_view fields) {
    return kubernetes::parse_node(fmt::format(R"({{"metadata": {{"name": "a"}}, {}}})", fields));
}

TEST_CASE("a Node gives its pod CIDRs and IP addresses, also after it has been saved") {
    const kubernetes::Node node = node_with(R"(
        "spec": {"podCIDR": "198.18.1.0/24", "podCIDRs": ["198.18.1.0/24", "2001:db8:1::/64"]},
        "status": {"addresses": [{"type": "Hostname", "address": "192.0.2.9"}, 7,
                                 {"type": "ExternalIP", "address": "192.0.2.1"}]})");
    CHECK(node ==
          kubernetes::Node{"a", {prefix("198.18.1.0/24"), prefix("2001:db8:1::/64")}, {ip("192.0.2.1")}});
    CHECK(kubernetes::parse_node(kubernetes::to_json(node)) == node);
    CHECK(node_with(R"("spec": {"podCIDR": "198.18.1.0/24"})").pod_cidrs.size() == 1);
    CHECK(node_with(R"("spec": [], "status": 1)") == kubernetes::Node{"a"});
}

TEST_CASE("pod CIDRs that no plugin could use are refused") {
    for (const char* list : {R"("::/0")", R"("192.0.2.1/32")", "7", R"("198.18.1.0/24", "198.18.2.0/24")"})
        CHECK_THROWS_AS(node_with(fmt::format(R"("spec": {{"podCIDRs": [{}]}})", list)), std::runtime_error);
}

TEST_CASE(
    "what a Node adds to the configuration replaces what the last one added, and yields to the operator") {
    const config::Config written = parsed(R"({"kubernetes": {},
        "interfaces": [{"name": "eth9", "babel": false}, {"name": "eth*"}],
        "announce": [{"dst": "198.18.2.0/24", "metric": 5}],
        "filters": {"redistribute": [{"local": true, "dst": "203.0.113.0/24", "action": "deny"}]}})");
    config::Config config;
    const auto announces = [&](const char* address, const char* interface) {
        return babel::redistribute(config.babel.filters.redistribute,
                                   {.pair = pair(address), .interface = interface, .local = true})
            .has_value();
    };
    config = kubernetes::with_node(written, {"a", {prefix("198.18.1.0/24")}, {ip("192.0.2.1")}});
    CHECK(config.announce.size() == 2);
    CHECK(announces("192.0.2.1", "wan0"));
    CHECK(announces("192.0.2.7", "eth0"));
    CHECK_FALSE(announces("192.0.2.7", "eth9"));
    CHECK_FALSE(announces("203.0.113.1", "eth0"));

    config = kubernetes::with_node(written, {"a", {prefix("198.18.2.0/24")}});
    CHECK(config.announce == std::vector<config::Announcement>{{pair("198.18.2.0/24"), 5}});
    CHECK(config.static_routes ==
          std::vector<config::StaticRouteEntry>{{.pair = pair("198.18.2.0/24"), .reject = true}});
    CHECK_FALSE(announces("192.0.2.1", "wan0"));
}

TEST_CASE("the section refuses a server without TLS, and a setting that it makes void") {
    for (const char* url :
         {"http://192.0.2.1", "https://user:password@192.0.2.1", "https://", "192.0.2.1:6443"})
        check_mentions(refusal(fmt::format(R"({{"kubernetes": {{"api_server": "{}"}}}})", url)),
                       "must be https://HOST");
    check_mentions(refusal(R"({"kubernetes": {}, "on_stop": "hold"})"), "on_stop: has no effect");
}

}  // namespace
}  // namespace xbabel::test
