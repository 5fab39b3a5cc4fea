// Repeats a measurement until its result is steady.
#pragma once

#include <functional>
#include <span>
#include <string_view>

namespace xbabel::bench {

// Each round runs every contender once, in a new order, so that a slow moment of the machine hits them alike.
// A round's gain is the time of `rival` over that of "xbabel", each less that of "drop". Rounds go on, from
// `least` to ten times as many, until the median gain is known to within 3%. `time_of` takes a position in
// `names`.
void run_rounds(std::string_view measure, std::span<const std::string_view> names, std::string_view rival,
                int least, const std::function<double(std::size_t)>& time_of);

}  // namespace xbabel::bench
