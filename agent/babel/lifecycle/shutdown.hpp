// The two ways to stop without losing a packet. A pause asks neighbours to keep their routes until a
// successor starts. A drain steers them to other paths, and then retracts everything. Where nobody
// knows whether a successor will come, a drain ends in a pause instead.
#pragma once

#include "links/neighbour_table.hpp"

namespace xbabel::babel {

class Shutdown {
public:
    Shutdown(Context& context, InterfaceTable& interfaces, const NeighbourTable& neighbours,
             const RouteTable& routes, const RequestTable& requests, Outbox& outbox, UpdateScheduler& updates)
        : context_(context),
          interfaces_(interfaces),
          neighbours_(neighbours),
          routes_(routes),
          requests_(requests),
          outbox_(outbox),
          updates_(updates) {}

    void pause(Duration duration);
    void drain(Duration pause);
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
    const NeighbourTable& neighbours_;
    const RouteTable& routes_;
    const RequestTable& requests_;
    Outbox& outbox_;
    UpdateScheduler& updates_;
    Step step_ = Step::none;
    Time next_ = never;
    Time began_ = never;
    int rounds_ = 0;
    std::uint16_t opaque_ = 0;
    std::set<NeighbourKey> unconfirmed_;
};

}  // namespace xbabel::babel
