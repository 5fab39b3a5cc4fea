// Addresses and prefixes from literals, and their text in failed assertions.
#pragma once

#include <doctest/doctest.h>

#include <string_view>

#include "xbabel/net/prefix.hpp"

namespace xbabel::test {

inline net::Address ip(std::string_view text) { return net::Address::parse(text).value(); }
inline net::Prefix prefix(std::string_view text) { return net::Prefix::parse(text).value(); }
inline net::PrefixPair pair(std::string_view dst) { return net::PrefixPair(prefix(dst)); }
inline net::PrefixPair pair(std::string_view dst, std::string_view src) { return {prefix(dst), prefix(src)}; }

}  // namespace xbabel::test

template <xbabel::net::Printable T>
struct doctest::StringMaker<T> {
    static String convert(const T& value) { return value.to_string().c_str(); }
};
