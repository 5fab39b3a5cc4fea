// The two ways to stop without losing a packet: a pause that a successor ends, and a drain.
#pragma once

#include "greeter.hpp"

namespace xbabel::babel {

class Departure {
public:
    Departure(Context& context, InterfaceTable& interfaces, Outbox& outbox, Announcer& announcer)
        : context_(context), interfaces_(interfaces), outbox_(outbox), announcer_(announcer) {}

    void pause(Duration duration);
    void drain();
    bool is_finished() const { return step_ == Step::finished; }

    void on_ack(const Neighbour& neighbour, std::uint16_t opaque);
    void advance();
    Time next_deadline() const { return next_; }

private:
    enum class Step : std::uint8_t { none, announcing, steering, confirming, lingering, finished };

    void enter(Step step, Duration wait);
    void steer();
    void start_confirming();
    void confirm();

    Context& context_;
    InterfaceTable& interfaces_;
    Outbox& outbox_;
    Announcer& announcer_;
    Step step_ = Step::none;
    Time next_ = never;
    Time began_ = never;
    int rounds_ = 0;
    std::uint16_t opaque_ = 0;
    std::set<NeighbourKey> unconfirmed_;
};

}  // namespace xbabel::babel
