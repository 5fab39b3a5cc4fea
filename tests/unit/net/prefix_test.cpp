#include "support/net.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::test {

TEST_CASE("a prefix is masked and printed in canonical form") {
    CHECK(prefix("2001:DB8::FFFF/33").to_string() == "2001:db8::/33");
    CHECK(prefix("198.19.255.1/15").to_string() == "198.18.0.0/15");
    CHECK(prefix("192.0.2.1") == prefix("192.0.2.1/32"));
}

TEST_CASE("malformed prefixes are refused") {
    for (const char* text :
         {"", "/8", "192.0.2.0/33", "::/129", "::/", "::/-1", "::/1x", "192.0.2/24", "x"}) {
        CAPTURE(text);
        CHECK_FALSE(net::Prefix::parse(text).has_value());
    }
}

TEST_CASE("containment respects length and family") {
    CHECK(prefix("2001:db8::/32").contains(prefix("2001:db8:1::/48")));
    CHECK_FALSE(prefix("2001:db8::/48").contains(prefix("2001:db8::/32")));
    CHECK(prefix("2001:db8::2/127").contains(ip("2001:db8::3")));
    CHECK_FALSE(prefix("2001:db8::2/127").contains(ip("2001:db8::4")));
    CHECK_FALSE(prefix("::/0").contains(ip("192.0.2.1")));
}

TEST_CASE("a pair without a source has one representation") {
    CHECK(pair("0.0.0.0/0", "::/0") == pair("0.0.0.0/0"));
    CHECK(pair("0.0.0.0/0") != pair("::/0"));
    CHECK_THROWS_AS(pair("0.0.0.0/0", "2001:db8::/32"), std::invalid_argument);
    CHECK(fmt::format("{}", pair("::/0", "2001:db8::/32")) == "::/0 from 2001:db8::/32");
}

TEST_CASE("control characters and invalid UTF-8 are escaped") {
    CHECK(net::printable("eth\x1b[2J\n\xff") == "eth\\x1b[2J\\x0a\\xff");
}

}  // namespace xbabel::test
