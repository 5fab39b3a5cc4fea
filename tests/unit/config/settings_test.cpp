#include "refusal.hpp"
#include "support/net.hpp"
#include "support/scratch.hpp"

namespace xbabel::test {
namespace {

using namespace std::chrono_literals;

babel::InterfaceSettings interface_with(const std::string& keys) {
    return parsed(R"({"interfaces": [{"name": "a", )" + keys + "}]}").interfaces.at(0).babel;
}

TEST_CASE("every key is optional") {
    const auto config = parsed("{}");
    CHECK(config.babel == babel::Settings());
    CHECK(config.kernel == config::Kernel());
    CHECK(config.metrics_listen == "[::1]:9669");
    CHECK_FALSE(config.metrics_explicit);
    CHECK(interface_with("") == babel::InterfaceSettings());
}

TEST_CASE("flow offload is off by default, and a mark goes with \"marked\"") {
    using Use = config::OffloadSettings::Use;
    CHECK(parsed("{}").flow_offload.use == Use::off);
    CHECK(parsed(R"({"flow_offload": "marked", "flow_offload_mark": 256, "limits": {"flows": 64}})")
              .flow_offload == config::OffloadSettings{Use::marked, 256, 64});
    check_mentions(refusal(R"({"flow_offload": "marked"})"), "needs a \"flow_offload_mark\"");
    check_mentions(refusal(R"({"flow_offload": "auto", "flow_offload_mark": 1})"),
                   "c.json:1:26: flow_offload_mark");
    check_mentions(refusal(R"({"flow_offload": true})"), "flow_offload");
}

TEST_CASE("a link type sets defaults that other keys override") {
    const auto wireless = interface_with(R"("type": "wireless")");
    CHECK((wireless.rxcost == 256 && wireless.link_quality && !wireless.split_horizon));
    const auto tunnel = interface_with(R"("rtt_max": 0.25, "type": "tunnel")");
    CHECK((tunnel.timestamps && tunnel.max_rtt_penalty == 96 && tunnel.rtt_max == 250ms));
    CHECK(interface_with(R"("rxcost": 7, "type": "wireless")").rxcost == 7);
    CHECK(interface_with(R"("max_rtt_penalty": 7)").timestamps);
}

TEST_CASE("updates default to four Hellos, as far as the wire format reaches") {
    CHECK((interface_with(R"("hello_interval": 0.05)").update_interval == 200ms));
    CHECK((interface_with(R"("hello_interval": 600)").update_interval == 655'340ms));
}

TEST_CASE("the first interface entry that matches wins, and the command line comes last") {
    const Scratch folder;
    const auto file =
        folder.write("c.json", R"({"interfaces": [{"name": "e0", "babel": false}, {"name": "e*"}]})");
    const auto config = config::load_for_run(file, {"e0", "wg-*"});
    CHECK_FALSE(config.find_interface("e0")->speaks_babel);
    CHECK(config.find_interface("e1")->speaks_babel);
    CHECK(config.find_interface("wg-a") != nullptr);
    CHECK(config.find_interface("lan") == nullptr);
    CHECK(config::load_for_run(std::nullopt, {"eth0"}).files.empty());
}

TEST_CASE("a filter rule carries its selectors and actions") {
    const auto filters = parsed(R"({"filters": {
        "in": [{"neighbour": "fe80::1", "router_id": "2:0:0:0:0:0:0:A", "src_min_length": 1, "action": "deny"}],
        "redistribute": [{"dst": "0.0.0.0/0", "dst_max_length": 0, "protocol": "dhcp", "interface": "wan*",
                          "set_src": "192.0.2.0/24", "metric": 5}],
        "install": [{"table": 7, "preferred_source": "2001:db8::1"}]}})")
                             .babel.filters;
    CHECK(*filters.in.begin() == babel::FilterRule{.src = {.min_length = 1},
                                                   .neighbour = ip("fe80::1"),
                                                   .router_id = babel::RouterId{2, 0, 0, 0, 0, 0, 0, 10},
                                                   .allow = false});
    CHECK(*filters.redistribute.begin() == babel::FilterRule{.family = net::Family::ipv4,
                                                             .dst = {prefix("0.0.0.0/0"), 0, 0},
                                                             .interface = "wan*",
                                                             .protocol = 16,
                                                             .metric = 5,
                                                             .set_src = prefix("192.0.2.0/24")});
    CHECK(*filters.install.begin() ==
          babel::FilterRule{.family = net::Family::ipv6, .table = 7, .preferred_source = ip("2001:db8::1")});
}

TEST_CASE("a list of prefixes in a rule stands for a rule with each") {
    const auto chain = [](const std::string& rules) {
        return parsed(R"({"filters": {"in": [)" + rules + "]}}").babel.filters.in;
    };
    const auto listed =
        chain(R"({"dst": ["2001:db8::/32", "192.0.2.0/24"], "src": ["::/0", "0.0.0.0/0"], "metric": 5}, {})");
    CHECK(listed == chain(R"({"dst": "2001:db8::/32", "src": "::/0", "metric": 5},
                             {"dst": "192.0.2.0/24", "src": "0.0.0.0/0", "metric": 5}, {})"));
    CHECK(listed.position_of(listed.begin()[2]) == 1);
    for (const auto& [rule, words] : std::initializer_list<std::pair<const char*, const char*>>{
             {R"({"dst": []})", "an empty list"},
             {R"({"dst": ["::/0", "x"]})", "dst[1]: \"x\" is not a prefix"},
             {R"({"family": "ipv6", "dst": ["192.0.2.0/24"]})", "dst[0]: is ipv4"},
             {R"({"dst": ["192.0.2.0/24"], "src": "::/0"})", "of the same family"}}) {
        check_mentions(refusal_of([&, text = rule] { chain(text); }), words);
    }
}

TEST_CASE("settings that cannot work are refused with the key and the reason") {
    for (const auto& [text, words] : std::initializer_list<std::pair<const char*, const char*>>{
             {R"({"port": "6696"})",
              "port: expected a whole number from 1 to 65535, found the text \"6696\""},
             {R"({"interfaces": ["eth0"]})", "interfaces[0]: expected an object"},
             {R"({"interfaces": [{}]})", "interfaces[0]: the key \"name\" is missing"},
             {R"({"interfaces": [{"name": "eth0 eth1"}]})", "is not an interface name"},
             {R"({"interfaces": [{"name": "a", "hello_interval": 0}]})", "seconds from 0.01 to 655.34"},
             {R"({"interfaces": [{"name": "a", "rtt_min": 10}]})", "less than rtt_max"},
             {R"({"interfaces": [{"name": "a", "keys": ["k"]}]})", "interfaces[0].keys[0]: no entry"},
             {R"({"interfaces": [{"name": "a", "peers": ["2001:db8::1"]}]})", "link-local"},
             {R"({"interfaces": [{"name": "a", "link_local": "2001:db8::1"}]})", "link-local"},
             {R"({"interfaces": [{"name": "a", "ipv4": "fe80::1"}]})", "must be an IPv4 address"},
             {R"({"announce": [{"dst": "192.0.2.0/33"}]})",
              "announce[0].dst: \"192.0.2.0/33\" is not a prefix"},
             {R"({"announce": [{"dst": "::/0", "src": "192.0.2.0/24"}]})",
              "announce[0].src: must be of the same"},
             {R"({"static_routes": [{"dst": "::/0"}]})", "needs \"via\""},
             {R"({"static_routes": [{"dst": "::/0", "via": "fe80::1"}]})", "needs \"interface\""},
             {R"({"static_routes": [{"dst": "::/0", "via": "192.0.2.1"}]})", "needs an IPv6 next hop"},
             {R"({"filters": {"out": [{"table": 7}]}})", "it belongs in \"install\""},
             {R"({"filters": {"in": [{"dst": "::/0", "src": "192.0.2.0/24"}]}})",
              "the rest of the rule is ipv6"},
             {R"({"filters": {"in": [{"dst": "2001:db8::/32", "dst_max_length": 8}]}})",
              "no prefix can satisfy"},
             {R"({"router_id": "0:0:0:0:0:0:0:0"})", "is not a router-id"},
             {R"({"kernel": {"export_table": 255}})", "local addresses"},
             {R"({"metrics": {"listen": "::1:9669"}})", "is not an address and port"},
             {R"({"metrics": {"listen": "[::1]:99999"}})", "is not an address and port"}}) {
        check_mentions(refusal(text), words);
    }
}

TEST_CASE("listeners can be moved and turned off") {
    CHECK(parsed(R"({"metrics": {"listen": ":80"}})").metrics_listen == "[::]:80");
    CHECK(parsed(R"({"metrics": {"listen": "127.0.0.1:80"}})").metrics_explicit);
    CHECK_FALSE(parsed(R"({"metrics": {"listen": null}})").metrics_listen);
    CHECK(parsed(R"({"babeld_control": {"listen": "/run/b"}})").babeld_listen == "/run/b");
}

TEST_CASE("keys come from files beside the configuration, and stay out of messages") {
    const Scratch folder;
    const auto load = [&](const std::string& secret, const std::string& keys = "") {
        folder.write("k", secret);
        return config::load(folder.write(
            "c.json", R"({"interfaces": [{"name": "a", "keys": ["k"]}], "keys": [{"id": "k", "file": "k", )" +
                          keys + "}]}"));
    };
    const auto secret_of = [](const config::Config& config) {
        return config.interfaces.at(0).babel.keys.at(0).secret;
    };
    CHECK(secret_of(load("\xef\xbb\xbf"
                         "0aFF\r\n")) == std::vector<std::uint8_t>{0x0a, 0xff});
    CHECK(secret_of(load("0a\n", R"("encoding": "text")")) == std::vector<std::uint8_t>{'0', 'a'});
    check_mentions(refusal_of([&] { load("\n"); }), "has 0 bytes");
    check_mentions(refusal_of([&] { load(std::string(66, 'a'), R"("algorithm": "blake2s128")"); }),
                   "takes 1 to 32");

    const auto message = refusal_of([&] { load("hunter2"); });
    check_mentions(message, "keys[0].file");
    CHECK(message.find("hunter2") == std::string::npos);
    CHECK(refusal_of([&] { config::load(folder / "k"); }).find("hunter2") == std::string::npos);
}

TEST_CASE("the stamp changes when a key file is replaced") {
    const Scratch folder;
    folder.write("k", "00");
    const auto config = config::load(folder.write("c.json", R"({"keys": [{"id": "k", "file": "k"}]})"));
    const auto before = config::stamp_of(config);
    CHECK(config::stamp_of(config) == before);
    std::filesystem::rename(folder.write("new", "01"), folder / "k");
    CHECK(config::stamp_of(config) != before);
}

}  // namespace
}  // namespace xbabel::test
