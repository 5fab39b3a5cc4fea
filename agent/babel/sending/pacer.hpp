// Flow control on one interface. After a window of packets comes an Acknowledgment Request, and the next
// window follows when every neighbour has answered, so each link runs as fast as its slowest router reads.
#pragma once

#include <set>
#include <utility>

#include "xbabel/babel/values.hpp"

namespace xbabel::babel {

// The more urgent a TLV, the further past a full window it may go.
enum class Urgency : std::uint8_t { dump = 2, triggered = 3, request = 4 };

class Pacer {
public:
    bool allows(Urgency urgency) const { return used_ < unit_ * static_cast<std::size_t>(urgency); }
    std::size_t window() const { return unit_ * static_cast<std::size_t>(Urgency::dump); }
    bool would_fill(std::size_t bytes) const {
        return allows(Urgency::dump) && used_ + bytes + overhead >= window();
    }
    void charge(std::size_t bytes, Time now) {
        if (!is_waiting() && now > opened_ + 1s) open(used_, now);
        used_ += bytes + overhead;
        charged_ += bytes + overhead;
    }
    // All that has ever been charged.
    std::size_t charged() const { return charged_; }

    // For a burst that overflowed the link's queue. False if the window is as small as it gets.
    bool shrink(Time now) {
        grows_from_ = now + 10min;
        return std::exchange(unit_, std::max(unit_ / 2, smallest_unit)) != smallest_unit;
    }

    bool needs_answers() const { return !allows(Urgency::dump) && !is_waiting(); }
    // With nobody to wait for, only the deadline opens the window.
    void await(std::uint16_t opaque, std::set<net::Address> neighbours, Time deadline) {
        opaque_ = opaque;
        silent_ = std::move(neighbours);
        deadline_ = deadline;
        covered_ = used_;
    }
    void acknowledge(const net::Address& neighbour, std::uint16_t opaque, Time now) {
        if (opaque != opaque_ || silent_.erase(neighbour) == 0 || !silent_.empty()) return;
        open(covered_, now);
        if (now < grows_from_) return;
        unit_ = std::min(unit_ + smallest_unit / 2, largest_unit);
        grows_from_ = now + 1min;
    }
    // Also for a link that had nobody to acknowledge, and now has.
    void expire(Time now, bool has_neighbours) {
        if (is_waiting() && (deadline_ <= now || (silent_.empty() && has_neighbours))) open(covered_, now);
    }
    Time deadline() const { return deadline_; }

private:
    // Linux gives a socket 208 KiB by default, and charges each datagram for its bookkeeping too.
    static constexpr std::size_t overhead = 800;
    static constexpr std::size_t largest_unit = 32 << 10;
    static constexpr std::size_t smallest_unit = 2 << 10;

    bool is_waiting() const { return deadline_ != never; }
    void open(std::size_t bytes, Time now) {
        used_ -= bytes;
        opened_ = now;
        deadline_ = never;
        silent_.clear();
    }

    std::size_t unit_ = largest_unit;
    Time grows_from_ = long_ago;
    std::size_t charged_ = 0;
    std::size_t used_ = 0;
    std::size_t covered_ = 0;  // the part of `used_` that precedes the request
    Time opened_ = long_ago;
    Time deadline_ = never;
    std::uint16_t opaque_ = 0;
    std::set<net::Address> silent_;
};

}  // namespace xbabel::babel
