#include "refusal.hpp"
#include "support/net.hpp"

namespace xbabel::test {
namespace {

const std::string clean_file =
    "{\n\"announce\": [{\"dst\": \"2001:db8:a::/48\"}],\n\"state_dir\": \"/a//b#c,]\"\n}\n";

std::string widened(const std::string& mark, bool big_endian, std::size_t width = 2) {
    std::string bytes = mark;
    for (const char c : clean_file) {
        std::string unit(width, '\0');
        (big_endian ? unit.back() : unit.front()) = c;
        bytes += unit;
    }
    return bytes;
}

std::string replaced(const std::string& old_text, const std::string& new_text) {
    std::string text = clean_file;
    for (std::size_t at = 0; (at = text.find(old_text, at)) != std::string::npos; at += new_text.size()) {
        text.replace(at, old_text.size(), new_text);
    }
    return text;
}

TEST_CASE("a file means the same however it was saved") {
    for (const auto& text :
         {clean_file, "\xef\xbb\xbf" + clean_file, widened("\xff\xfe", false), widened("\xfe\xff", true),
          widened("", false), widened("", true), widened(std::string("\xff\xfe\0\0", 4), false, 4),
          replaced("\n", "\r\n"), replaced("\n", " // it's \"caf\xe9\r"), replaced("\n", " # x\n"),
          replaced("\n", "/* \" , */\u00a0\n"), replaced("}],", ",}, /* last */ ],"), replaced("\n}", ",\n}"),
          replaced("db8:a::", "DB8:A::"), replaced("a::/48", "a::1/48 ")}) {
        CAPTURE(text);
        const auto config = parsed(text);
        CHECK(config.announce == std::vector<config::Announcement>{{pair("2001:db8:a::/48")}});
        CHECK(config.state_dir.string() == "/a//b#c,]");
    }
}

TEST_CASE("broken syntax is refused with its place and its cause") {
    check_mentions(refusal("{\n \"port\": 1\n \"on_stop\": \"hold\"}"), "c.json:3:");
    check_mentions(refusal("{\n \"port\": 1\n \"on_stop\": \"hold\"}"), "or a comma");
    check_mentions(refusal("{port: 1}"),
                   "c.json:1:2: expected a JSON value; keys and text go in double quotes");
    check_mentions(refusal("{\u201cport\u201d: 1}"), "c.json:1:2: JSON needs plain double quotes");
    check_mentions(refusal("{\"socket\": \"/a\n}"), "closing quote");
    check_mentions(refusal("{\"socket\": \"/caf\xe9\"}"), "not UTF-8");
    check_mentions(refusal("{\n/* open"), "c.json:2:1: a comment that lacks");
    check_mentions(refusal("{\"announce\": [,]}"), "c.json:1:15:");
    check_mentions(refusal("{\"announce\": ["), "unexpected end of input");
    check_mentions(refusal("{} {}"), "expected end of input");
    check_mentions(refusal(std::string("{}\0{", 4)), "a zero byte");
    check_mentions(refusal("{\"port\": 1e999}"), "out of range");
    check_mentions(refusal(" // nothing\n"), "the file is empty");
    check_mentions(refusal("interface eth0\n"), "xbabel convert");
    check_mentions(refusal("\xff\xfe{"), "not valid UTF-16");
    check_mentions(refusal("{\"a\":" + std::string(100'000, '[')), "nested deeper than 16");
}

TEST_CASE("escapes, and brackets within text, do not disturb the reading of what follows") {
    const auto config =
        parsed(R"({"$schema": [{"]\"}": "\\"}, [[], -1e2]], "state\u005fdir": "/\u00e9\"", "port":1E1})");
    CHECK(config.state_dir.string() == "/\u00e9\"");
    CHECK(config.babel.port == 10);
}

TEST_CASE("a duplicate key is refused with both places") {
    CHECK(refusal("{\"port\": 1,\n \"port\": 2}") ==
          "c.json:2:2: port: duplicate key; the first is at c.json:1:2");
}

TEST_CASE("a misspelt key or word is refused with the nearest known one") {
    CHECK(refusal("{\"interfaces\": [\n  {\"name\": \"a\", \"rxcost\": 5,\"helo_interval\": 1}]}") ==
          "c.json:2:29: interfaces[0].helo_interval: unknown key; did you mean \"hello_interval\"?");
    check_mentions(refusal(R"({"interfaces": [{"Name": "a"}]})"), "did you mean \"name\"?");
    check_mentions(refusal(R"({"limits": {"neighbors": 1}})"), "did you mean \"neighbours\"?");
    check_mentions(refusal(R"({"limits": {"zzzzzzzzz": 1}})"),
                   "expected one of neighbours, routes, requests");
    check_mentions(refusal(R"({"on_stop": "hodl"})"), "did you mean \"hold\"?");
}

TEST_CASE("outside text in a message is escaped") {
    check_mentions(refusal(R"({"\u001b[2J": 1})"), "\\x1b[2J: unknown key");
}

TEST_CASE("a file that cannot be read, or never ends, is refused") {
    CHECK(refusal_of([] { config::load("/nonexistent/c.json"); }) ==
          "/nonexistent/c.json: No such file or directory");
    CHECK(refusal_of([] { config::load("/"); }) == "/: Is a directory");
    check_mentions(refusal_of([] { config::load("/dev/zero"); }), "larger than the limit");
}

}  // namespace
}  // namespace xbabel::test
