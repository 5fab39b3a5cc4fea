#include "xbabel/config/convert.hpp"

#include "refusal.hpp"
#include "support/net.hpp"
#include "support/scratch.hpp"

namespace xbabel::test {
namespace {

config::Config converted(std::string_view text) {
    return config::parse(config::convert(text, "b.conf").json, "c.json", config::KeyFiles::skip);
}

std::string warnings_of(std::string_view text) {
    return fmt::format("{}", fmt::join(config::convert(text, "b.conf").warnings, "\n"));
}

std::string conversion_refusal(std::string_view text) {
    return refusal_of([&] { config::convert(text, "b.conf"); });
}

babel::Filters filters_of(const std::string& json) {
    return parsed("{\"filters\": " + json + "}").babel.filters;
}

TEST_CASE("babeld's defaults are spelt out") {
    const auto config = converted("interface mesh0");
    CHECK(config.interfaces.at(0).babel == babel::InterfaceSettings{.split_horizon = false});
    CHECK(config.babel.filters == filters_of(R"({"redistribute": [{"local": true}]})"));
    CHECK(config.kernel.metric == 0);
    CHECK(config.kernel.clear_rp_filter);
    CHECK_FALSE(converted("interface t0 max-rtt-penalty 50").interfaces.at(0).babel.timestamps);
    CHECK(converted("interface wl-absent0").interfaces.at(0).babel.link_quality);
}

TEST_CASE("defaults may follow the interfaces, and an interface may take several lines") {
    const auto config = converted(
        "interface a wired true  \r\ninterface \"b\" hello-interval 0.5 # mine\ninterface a rxcost 0x10\n"
        "default hello-interval 2 type tunnel rtt-max 350\ndefault rfc6126-compatible yes");
    CHECK(config.interfaces == parsed(R"({"interfaces": [
        {"name": "a", "type": "wired", "rxcost": 16, "hello_interval": 2, "rtt_max": 0.35, "source_specific": false},
        {"name": "b", "type": "tunnel", "hello_interval": 0.5, "rtt_max": 0.35, "source_specific": false}]})")
                                   .interfaces);
}

TEST_CASE("rules keep their meaning with host bits, late selectors and no action") {
    CHECK(converted("in deny ip 192.0.2.77/24 ge 25 le 30\n"
                    "in neigh fe80::1 metric 65535\n"
                    "out eq 64 if eth0\n"
                    "redistribute local deny\n"
                    "redistribute ip ::/0 le 0 proto 3 metric 128 src-prefix 2001:db8:a::/48\n"
                    "install src-ip 2001:db8::/32 src-ge 48 table 7 pref-src 2001:db8::1\n")
              .babel.filters == filters_of(R"({
        "in": [{"dst": "192.0.2.0/24", "dst_min_length": 25, "dst_max_length": 30, "action": "deny"},
               {"neighbour": "fe80::1", "action": "deny"}],
        "out": [{"family": "ipv6", "dst_min_length": 64, "dst_max_length": 64, "interface": "eth0"}],
        "redistribute": [{"local": true, "action": "deny"},
                         {"dst": "::/0", "dst_max_length": 0, "protocol": 3, "metric": 128, "set_src": "2001:db8:a::/48",
                          "yield": "never"}],
        "install": [{"src": "2001:db8::/32", "src_min_length": 48, "table": 7, "preferred_source": "2001:db8::1"}]})"));
}

TEST_CASE("a rule that never matches in babeld is left out, not widened") {
    for (const char* rule : {"out neigh fe80::1 deny", "out local deny", "out ip 2001:db8::/32 le 8 deny"}) {
        CHECK(converted(rule).babel.filters.out.empty());
        check_mentions(warnings_of(rule), "b.conf:1: this rule is left out");
    }
}

TEST_CASE("global options carry over") {
    const auto config = converted(
        "protocol-port 6697\nprotocol-group ff02::cca6:c0f9:e182:5373\nrouter-id 02:00:00:00:00:00:00:01\n"
        "kernel-priority 10\nexport-table 7\nimport-table 8\nimport-table 9\nskip-kernel-setup true\n"
        "smoothing-half-life 0\nlocal-port 33123\nipv6-subtrees false");
    CHECK(config.babel.port == 6697);
    CHECK(config.babel.multicast_group == ip("ff02::cca6:c0f9:e182:5373"));
    CHECK(config.babel.router_id == babel::RouterId{2, 0, 0, 0, 0, 0, 0, 1});
    CHECK(config.babel.smoothing_half_life.count() == 0);
    CHECK(config.kernel == config::Kernel{10, 7, {8, 9}, false});
    CHECK(config.babeld_listen == "[::1]:33123");
    CHECK(config.babel.filters.install ==
          filters_of(R"({"install": [{"family": "ipv6", "src_min_length": 1, "action": "deny"}]})").install);
}

TEST_CASE("what has no effect gets a warning with its line") {
    const auto warnings =
        warnings_of("interface a faraway true channel 6\n\nipv6-subtrees true\npid-file \"\"");
    for (const char* words : {"b.conf:1: faraway has no effect", "b.conf:1: channel has no effect",
                              "b.conf:3: ipv6-subtrees has no effect", "b.conf:4: pid-file has no effect"}) {
        check_mentions(warnings, words);
    }
}

TEST_CASE("a redistributed route yields only below allow-duplicates") {
    CHECK(converted("redistribute proto 4\nredistribute proto 5 metric 1999\nredistribute metric 2000\n"
                    "redistribute local deny\nallow-duplicates 2000")
              .babel.filters == filters_of(R"({"redistribute": [
        {"protocol": 4, "yield": "always"}, {"protocol": 5, "metric": 1999, "yield": "always"},
        {"metric": 2000, "yield": "never"}, {"local": true, "action": "deny"}]})"));
}

TEST_CASE("the listener goes where the unit can write, and one that is replaced is named") {
    const char* text = "local-port 33123\nlocal-path /run/tools.sock";
    CHECK(converted(text).babeld_listen == "/run/xbabel/tools.sock");
    check_mentions(warnings_of(text), "b.conf:2: the socket moves to /run/xbabel/tools.sock");
    check_mentions(warnings_of(text), "b.conf:2: this replaces the listener on [::1]:33123");
    CHECK(converted("local-path /run/babeld/control").babeld_listen == "/run/xbabel/babeld");
}

TEST_CASE("odd corners are read as babeld's parser reads them") {
    CHECK(converted("router-id 52:54:00:12:34:56").babel.router_id ==
          babel::RouterId{0x52, 0x54, 0, 0xff, 0xfe, 0x12, 0x34, 0x56});
    CHECK(converted("router-id 02-00-00-00-00-00-00-01").babel.router_id ==
          babel::RouterId{2, 0, 0, 0, 0, 0, 0, 1});
    CHECK(converted("interface a wired auto").interfaces.at(0).babel.type == babel::LinkType::wireless);
    CHECK(converted("in le 200 deny").babel.filters == converted("in deny").babel.filters);
    CHECK(converted("import-table 255").kernel.import_tables.empty());
    check_mentions(conversion_refusal("\nexport-table 255"), "b.conf:2: export-table needs another table");
    const auto keys =
        config::convert("key id k type blake2s128 value 01\nkey id k type blake2s128 value 02", "b")
            .key_files;
    CHECK((keys.size() == 1 && keys[0].hex == "02"));
}

TEST_CASE("a word that is not understood is named, unless it may be a key") {
    check_mentions(conversion_refusal("v6-typo true"), "\"v6-typo\" is not understood");
    check_mentions(conversion_refusal("interface a v4-via-6 true"), "did you mean \"v4-via-v6\"?");
    for (const char* key : {"deadbeef", "0x12ab34", "12ab34cd5g"})
        check_mentions(conversion_refusal(key), "may be a key");
}

TEST_CASE("FRR's syntax, and what babeld would refuse, are refused") {
    check_mentions(conversion_refusal("!\nrouter babel\n network eth0\n"),
                   "b.conf:1: this is the syntax of FRR");
    check_mentions(conversion_refusal("interface eth0\n babel wired\n"),
                   "b.conf:2: this is the syntax of FRR");
    check_mentions(conversion_refusal("\ninterface a rxcost x"), "b.conf:2: rxcost needs a whole number");
    check_mentions(conversion_refusal("interface a hello-interval 0,5"), "with a point");
    check_mentions(conversion_refusal("interface a speed 5"), "\"speed\" is not understood");
    check_mentions(conversion_refusal("in ip ::/0 src-ip 192.0.2.0/24"), "cannot mix");
    check_mentions(conversion_refusal("interface a key missing"), "no entry");
}

TEST_CASE("keys go to files of their own, and never into the output") {
    const Scratch folder;
    const auto conversion = config::convert("interface a key ../k\nkey id ../k type blake2s128 value C0FFEE",
                                            "b.conf", {.key_dir = folder / "keys"});
    CHECK(conversion.json.find("C0FFEE") == std::string::npos);
    auto key = conversion.key_files.at(0);
    CHECK(key.path.parent_path() == folder / "keys");
    config::write_key_file(key);
    using std::filesystem::perms;
    CHECK(std::filesystem::status(key.path).permissions() == (perms::owner_read | perms::owner_write));
    CHECK(parsed(conversion.json).interfaces.at(0).babel.keys ==
          std::vector<babel::Key>{{"../k", babel::MacAlgorithm::blake2s128, {0xc0, 0xff, 0xee}}});

    key.hex = "00";
    check_mentions(refusal_of([&] { config::write_key_file(key); }), "left alone");
    for (const char* broken : {"key id k type md5 value C0FFEE", "C0FFEE", "interface a key k C0FFEE"}) {
        CHECK(conversion_refusal(broken).find("C0FFEE") == std::string::npos);
    }
}

}  // namespace
}  // namespace xbabel::test
