// Help for a word that was misspelt.
#pragma once

#include <optional>
#include <span>
#include <string>
#include <string_view>

namespace xbabel::config {

// The word that `typed` is probably a misspelling of.
std::optional<std::string_view> nearest(std::string_view typed, std::span<const std::string_view> words);
// "did you mean ...?", or else all the words.
std::string suggestion(std::string_view typed, std::span<const std::string_view> words);

}  // namespace xbabel::config
