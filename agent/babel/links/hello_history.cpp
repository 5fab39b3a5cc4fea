#include "links/hello_history.hpp"

#include <bit>
#include <cstdlib>

namespace xbabel::babel {
namespace {

constexpr int history_length = 16;

}  // namespace

bool HelloHistory::is_discontinuous(Seqno seqno) const {
    return is_alive() && std::abs(seqno - expected_) > history_length;
}

void HelloHistory::hear(Seqno seqno, Duration interval, Time now) {
    if (bits_ == 0 || std::abs(seqno - expected_) > history_length) {
        bits_ = 0;
        length_ = 0;
        up_ = true;
    } else if (const int early = expected_ - seqno; early > 0) {
        bits_ = static_cast<std::uint16_t>(unsigned{bits_} << early);
        length_ = std::max(0, length_ - early);
    } else {
        for (int lost = -early; lost > 0; --lost) push(false);
    }
    push(true);
    up_ = up_ || has_two_of_three();
    expected_ = seqno + 1;
    if (interval == Duration::zero()) return;
    interval_ = interval;
    deadline_ = now + interval * 3 / 2;
}

void HelloHistory::expire(Time now, bool excused) {
    while (deadline_ <= now) {
        push(false);
        expected_ = expected_ + 1;
        up_ = up_ && (has_two_of_three() || (excused && has_recent()));
        deadline_ = bits_ == 0 ? never : deadline_ + interval_;
    }
}

void HelloHistory::assume(double share_lost) {
    const auto lost = static_cast<int>(share_lost * history_length);
    for (int index = 1; index < history_length; ++index) push(index * lost % history_length >= lost);
    push(true);
    up_ = true;
}

bool HelloHistory::has_losses() const { return std::popcount(bits_) < length_; }

double HelloHistory::share_lost() const {
    return length_ == 0 ? 0 : 1 - static_cast<double>(std::popcount(bits_)) / length_;
}

void HelloHistory::push(bool heard) {
    bits_ = static_cast<std::uint16_t>(bits_ >> 1 | (heard ? 0x8000 : 0));
    length_ = std::min(length_ + 1, history_length);
}

bool HelloHistory::has_two_of_three() const { return std::popcount(bits_ & 0xe000U) >= 2; }

}  // namespace xbabel::babel
