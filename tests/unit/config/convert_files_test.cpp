// Debian's /etc/default/babeld and OpenWrt's /etc/config/babeld.
#include "refusal.hpp"
#include "support/scratch.hpp"
#include "xbabel/config/convert.hpp"

namespace xbabel::test {
namespace {

std::string json_of(std::string_view text) { return config::convert(text, "b").json; }
std::string objection_to(std::string_view text) {
    return refusal_of([&] { config::convert(text, "b"); });
}
std::string all_warnings(const config::Conversion& conversion) {
    return fmt::format("{}", fmt::join(conversion.warnings, "\n"));
}

TEST_CASE("each of babeld's flags means what its statement does") {
    CHECK(
        json_of(
            "# Defaults\nLAN=eth1\nexport INTERFACES=\"eth0 ${LAN}\" # two\r\n"
            "DAEMON_ARGS=\"-m ff02::7 -p6697 -k 10 -A 2000 -S /var/lib/s \\\n -d 1 -M 0 -t 7 -T 8 -T 9\"\n"
            "DAEMON_ARGS=\"$DAEMON_ARGS -rlD -L /l -I '' -g 33123 -C 'redistribute metric 5' wg0\"") ==
        json_of(
            "protocol-group ff02::7\nprotocol-port 6697\nkernel-priority 10\nallow-duplicates 2000\ndebug 1\n"
            "smoothing-half-life 0\nexport-table 7\nimport-table 8\nimport-table 9\nlocal-port 33123\n"
            "redistribute metric 5\ninterface wg0\ninterface eth0\ninterface eth1"));
}

TEST_CASE("the flags for Hello intervals and for wireless are defaults that a statement overrides") {
    CHECK(parsed(json_of("DAEMON_ARGS=\"-w -h 1 -H 2 -C 'interface b type tunnel' -C 'interface c "
                         "hello-interval 3' a\""))
              .interfaces == parsed(R"({"interfaces": [{"name": "b", "type": "tunnel", "hello_interval": 2},
                                    {"name": "c", "type": "wireless", "hello_interval": 3},
                                    {"name": "a", "type": "wireless", "hello_interval": 1}]})")
                                 .interfaces);
}

TEST_CASE("what only a shell could tell, or babeld would refuse, is refused with its line") {
    check_mentions(objection_to("\nINTERFACES=\"$(ls /sys/class/net)\""), "b:2: only a shell");
    check_mentions(objection_to("INTERFACES=$MESH"), "\"MESH\" is not set");
    check_mentions(objection_to("INTERFACES = eth0"), "no space around the =");
    check_mentions(objection_to("INTERFACES=\"eth0\n\n"), "b:1: a string that lacks its closing quote");
    check_mentions(objection_to("INTERFACES=\u201ceth0\u201d"), "curly quote");
    check_mentions(objection_to("DAEMON_ARGS=-x"), "babeld has no flag -x");
    check_mentions(objection_to("DAEMON_ARGS=-p"), "-p needs a value");
    check_mentions(objection_to("DAEMON_ARGS='-p x'"), "b:1: -p: protocol-port needs");
    std::string doubling = "A=1234\n";
    for (int i = 0; i < 40; ++i) doubling += "A=$A$A\n";
    check_mentions(objection_to(doubling), "come to more than");
}

const std::string uci = R"(package babeld
config general
	option 'ubus_bindings' 'true'
	list import_table '8'
	list import_table "9" # both
config interface 'named'
	option ifname 'lan'
	option rxcost 300
	option ignore 0
config interface
	option ifname 'off0'
	option ignore 'true'
config interface
	option hello_interval '2'
config filter
	option action 'metric 128 src-prefix 2001:db8:a::/48'
	option type 'redistribute'
	option ip '::/0'
	option src_le 0
	option if 'wan'
	option metric 7
config filter
	option type redistribute
	option local 1
	option action deny
)";

std::string uci_as_statements(const std::string& lan, const std::string& wan) {
    return fmt::format(
        "import-table 8\nimport-table 9\ninterface {} rxcost 300\ndefault hello-interval 2\n"
        "redistribute ip ::/0 src-le 0 if {} metric 128 src-prefix 2001:db8:a::/48\nredistribute local "
        "deny\n",
        lan, wan);
}

TEST_CASE("UCI means what the statements do that OpenWrt makes of it") {
    const auto conversion = config::convert(uci, "b");
    CHECK(conversion.json == json_of(uci_as_statements("lan", "wan")));
    check_mentions(all_warnings(conversion), "b:3: ubus-bindings has no effect");
    check_mentions(all_warnings(conversion), "b:6: \"lan\" is taken to be a device");
    check_mentions(all_warnings(conversion), "b:21: OpenWrt ignores \"metric\"");
    check_mentions(objection_to("config interface\n option ifname a\n option rxcots 5"),
                   "b:3: \"rxcots\" is not understood");
    check_mentions(objection_to("config filter\n option action deny"), "b:1: a filter needs `option type`");
    check_mentions(objection_to("babeld.@general[0]=general"), "uci export babeld");
}

TEST_CASE("a name in a legacy code page is refused, not changed") {
    for (const char* text : {"interface b\xfcro", "in if b\xfcro", "INTERFACES=b\xfcro",
                             "config interface\noption ifname b\xfcro"})
        check_mentions(objection_to(text), "not UTF-8");
    CHECK(json_of("# b\xfcro\nlog-file /b\xfcro") == json_of(""));
}

TEST_CASE("the files that babeld would read as well are converted too") {
    const Scratch etc;
    for (const char* folder : {"config", "default"}) std::filesystem::create_directory(etc / folder);
    const auto statements = etc.write("babeld.conf", "kernel-priority 5\n");
    etc.write("config/network",
              "config interface lan\n option type bridge\nconfig interface wan\n option device eth1");
    CHECK(config::convert_file(etc.write("config/babeld", uci), {}).json ==
          json_of("kernel-priority 5\n" + uci_as_statements("br-lan", "eth1")));

    const auto defaults = etc.write("default/babeld", "DAEMON_ARGS='-k 9 -p 7 a'");
    const auto both = config::convert_file(defaults, {{"b"}});
    CHECK(both.json == json_of("kernel-priority 5\nprotocol-port 7\ninterface a\ninterface b"));
    check_mentions(all_warnings(both), "babeld.conf: is converted too");
    CHECK(config::convert_file(statements, {{defaults, "b"}}).json == both.json);
    check_mentions(all_warnings(config::convert_file(statements, {})), "default/babeld: is not read");

    const auto other = etc.write("other", "kernel-priority 6");
    etc.write("default/babeld", "DAEMON_ARGS='-c " + other.string() + "'");
    CHECK(config::convert_file(defaults, {}).json == json_of("kernel-priority 6"));
    std::filesystem::remove(other);
    check_mentions(refusal_of([&] { config::convert_file(defaults, {}); }), "which is not here");
}

}  // namespace
}  // namespace xbabel::test
