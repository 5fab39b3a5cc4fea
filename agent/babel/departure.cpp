#include "departure.hpp"

namespace xbabel::babel {
namespace {

constexpr Duration poll_gap = 20ms;
// babeld smooths metrics once a second, and compares routes only when an update arrives. So it needs to hear
// the large metric again, over a second after it has accepted it.
constexpr Duration steering_gap = 600ms;
constexpr int fewest_steering_rounds = 2;
constexpr Duration time_to_move = 300ms;
// BIRD takes up to a second a hop to answer a seqno request.
constexpr Duration longest_announcing = 7s;
constexpr Duration confirming_gap = 250ms;
constexpr int confirming_rounds = 5;

}  // namespace

void Departure::pause(Duration duration) {
    if (context_.phase != Phase::running) return;
    context_.phase = Phase::pausing;
    context_.pause = std::min<Duration>(duration, 10min);
    began_ = context_.now;
    for (auto& [ifindex, interface] : interfaces_) Greeter::greet_all(interface);
    enter(Step::announcing, 0s);
}

// A bare retraction leaves a neighbour whose other routes are unfeasible without any, until its seqno request
// returns. A large metric sets off the same requests while the route still forwards.
void Departure::drain() {
    if (context_.phase == Phase::steering || context_.phase == Phase::retracted) return;
    context_.phase = Phase::steering;
    context_.pause = {};
    began_ = context_.now;
    if (context_.sizes.neighbours == 0 || context_.sizes.sources == 0) {
        start_confirming();
        return;
    }
    // Makes the large metric feasible for the routes that this router originates.
    context_.set_seqno(context_.seqno + 1);
    announcer_.dump_everywhere({.request_seqnos = true});
    enter(Step::steering, steering_gap);
}

void Departure::on_ack(const Neighbour& neighbour, std::uint16_t opaque) {
    if (step_ != Step::confirming || opaque != opaque_) return;
    unconfirmed_.erase(neighbour.key);
    if (unconfirmed_.empty()) next_ = context_.now;
}

void Departure::advance() {
    if (context_.now < next_) return;
    switch (step_) {
        case Step::announcing:
            next_ = context_.now + poll_gap;
            if (announcer_.is_idle() || context_.now > began_ + longest_announcing) start_confirming();
            break;
        case Step::steering:
            steer();
            break;
        case Step::confirming:
            confirm();
            break;
        default:
            step_ = Step::finished;
            next_ = never;
    }
}

void Departure::enter(Step step, Duration wait) {
    step_ = step;
    next_ = context_.now + wait;
    rounds_ = 0;
}

void Departure::steer() {
    const bool idle = announcer_.is_idle();
    const bool all_moved = idle && !context_.still_in_use && context_.sizes.requests == 0;
    if ((all_moved && rounds_ >= fewest_steering_rounds) || context_.now > began_ + longest_announcing) {
        start_confirming();
    } else if (!idle) {
        next_ = context_.now + poll_gap;
    } else {
        context_.still_in_use = false;
        announcer_.dump_everywhere();
        next_ = context_.now + steering_gap;
        ++rounds_;
    }
}

void Departure::start_confirming() {
    if (context_.phase == Phase::steering) context_.phase = Phase::retracted;
    opaque_ = context_.new_opaque();
    unconfirmed_.clear();
    for (const auto& [ifindex, interface] : interfaces_) {
        for (const auto& [address, neighbour] : interface.neighbours) {
            if (neighbour->is_listening()) unconfirmed_.insert(neighbour->key);
        }
    }
    enter(Step::confirming, 0s);
}

void Departure::confirm() {
    const bool retracted = context_.phase == Phase::retracted;
    if (rounds_ == confirming_rounds || (rounds_ > 0 && unconfirmed_.empty())) {
        // Packets are still on their way here, and neighbours may answer before their kernels have changed.
        enter(Step::lingering, retracted && context_.sizes.neighbours != 0 ? time_to_move : 0s);
        return;
    }
    for (auto& [ifindex, interface] : interfaces_) {
        if (retracted) outbox_.add_for_all(interface, wire::WildcardRetraction{});
        if (!retracted && rounds_ > 0) Greeter::greet_all(interface);
        outbox_.add_for_all(interface, wire::AckRequest{opaque_, Interval(1)});
    }
    ++rounds_;
    next_ = context_.now + (unconfirmed_.empty() ? 0s : confirming_gap);
}

}  // namespace xbabel::babel
