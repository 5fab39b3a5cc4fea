// RFC 9467 §3.2: accepts each packet counter once, in any order within a window.
#pragma once

#include <bitset>
#include <cstdint>

namespace xbabel::babel::auth {

class ReplayWindow {
public:
    ReplayWindow() = default;
    // What precedes a challenge reply has not been shown to be fresh, so it counts as seen.
    explicit ReplayWindow(std::uint32_t counter) : highest_(counter) { seen_.set(); }

    bool accept(std::uint32_t counter) {
        if (counter > highest_) {
            seen_ <<= counter - highest_;
            highest_ = counter;
        }
        const std::uint32_t age = highest_ - counter;
        if (age >= seen_.size() || seen_[age]) return false;
        seen_.set(age);
        return true;
    }

private:
    std::uint32_t highest_ = 0;
    std::bitset<128> seen_;
};

}  // namespace xbabel::babel::auth
