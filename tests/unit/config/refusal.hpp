// The message with which an input is refused.
#pragma once

#include <doctest/doctest.h>

#include "xbabel/config/load.hpp"

namespace xbabel::test {

template <typename Read>
std::string refusal_of(Read read) {
    try {
        read();
    } catch (const config::Error& error) {
        return error.what();
    }
    return "accepted";
}

inline config::Config parsed(std::string_view text) { return config::parse(text, "c.json"); }
inline std::string refusal(std::string_view text) {
    return refusal_of([&] { parsed(text); });
}

inline void check_mentions(const std::string& message, const std::string& words) {
    CHECK_MESSAGE(message.find(words) != std::string::npos, message, " lacks: ", words);
}

}  // namespace xbabel::test
