// Which Hellos of one kind a neighbour has been heard to send (RFC 8966 appendices A.1 and A.2).
#pragma once

#include "xbabel/babel/values.hpp"

namespace xbabel::babel {

class HelloHistory {
public:
    // Whether a Hello with this seqno means that the neighbour has restarted without its state.
    bool is_discontinuous(Seqno seqno) const;
    void hear(Seqno seqno, Duration interval, Time now);
    // Counts the Hellos that are overdue. With `excused`, the link stays up for as long as it has one of the
    // last eight.
    void expire(Time now, bool excused);
    // For a link that is known to have worked. It follows the first Hello.
    void assume(double share_lost);

    // The newest Hello is the top bit.
    std::uint16_t bits() const { return bits_; }
    Duration interval() const { return interval_; }
    Time deadline() const { return deadline_; }
    // Unscheduled Hellos alone promise nothing, so they never make a link usable.
    bool is_alive() const { return bits_ != 0 && interval_ != Duration::zero(); }
    bool has_losses() const;

    // Two out of three. The very first Hello is enough, and an arriving Hello never takes a link down.
    bool is_up() const { return up_ && is_alive(); }
    // One of the last eight.
    bool has_recent() const { return (bits_ & 0xff00) != 0; }
    double share_lost() const;

private:
    void push(bool heard);
    bool has_two_of_three() const;

    std::uint16_t bits_ = 0;
    int length_ = 0;  // how many of the bits are observations
    bool up_ = false;
    Seqno expected_;
    Duration interval_{};
    Time deadline_ = never;
};

}  // namespace xbabel::babel
