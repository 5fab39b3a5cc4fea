#include "xbabel/net/text.hpp"

#include <doctest/doctest.h>

namespace xbabel::test {
namespace {

TEST_CASE("visible UTF-8 is printed as it is") {
    for (const char* text : {"eth0", "b\u00fcro", "\u65e5\u672c", "\U0001f4e1"})
        CHECK(net::printable(text) == text);
}

TEST_CASE("controls, invisible characters and broken UTF-8 are escaped") {
    CHECK(net::printable("a\x1b[2J\x7f") == R"(a\x1b[2J\x7f)");
    CHECK(net::printable("\xc2\x9b") == R"(\xc2\x9b)");
    CHECK(net::printable("\xe2\x80\xa8") == R"(\xe2\x80\xa8)");
    CHECK(net::printable("\xc0\xaf") == R"(\xc0\xaf)");
    CHECK(net::printable("\xed\xa0\x80") == R"(\xed\xa0\x80)");
    CHECK(net::printable("\xf4\x90\x80\x80") == R"(\xf4\x90\x80\x80)");
    CHECK(net::printable("\xe6\x97!\xe6") == R"(\xe6\x97!\xe6)");
}

}  // namespace
}  // namespace xbabel::test
