#include "lifecycle/shutdown.hpp"

namespace xbabel::babel {
namespace {

constexpr Duration poll_gap = 20ms;
constexpr Duration longest_pause = 10min;
// babeld smooths metrics once a second, and compares routes only when an update arrives. So it needs to hear
// the large metric again, over a second after it has accepted it.
constexpr Duration steering_gap = 600ms;
constexpr int fewest_steering_rounds = 2;
constexpr Duration time_to_move = 300ms;
// BIRD takes up to a second a hop to answer a seqno request.
constexpr Duration longest_announcing = 7s;
constexpr Duration confirming_gap = 250ms;
constexpr int confirming_rounds = 5;

// Among many radios each neighbour would forward every request and announce every answer, although most have
// another path. They also announce all their routes back, which shows whether they will ask by themselves.
bool is_in_dense_mesh(const InterfaceTable& interfaces) {
    return std::ranges::all_of(interfaces, [](const auto& item) {
        const Interface& interface = item.second;
        return interface.neighbours.empty() ||
               (interface.is_crowded() && !interface.settings().split_horizon);
    });
}

bool has_any_loss(const InterfaceTable& interfaces) {
    for (const auto& [ifindex, interface] : interfaces) {
        for (const auto& [address, neighbour] : interface.neighbours) {
            if (neighbour->is_lossy() || neighbour->txcost > neighbour->lowest_txcost) return true;
        }
    }
    return false;
}

}  // namespace

void Shutdown::pause(Duration duration) {
    if (context_.stop.stage() != StopStage::running) return;
    context_.stop.stage_ = StopStage::pausing;
    context_.stop.pause_ = std::min<Duration>(duration, longest_pause);
    began_ = context_.now();
    for (auto& [ifindex, interface] : interfaces_) HelloSender::introduce_to_all(interface);
    enter(Step::announcing, 0s);
}

// A bare retraction leaves a neighbour whose other routes are unfeasible without any, until its seqno request
// returns. A large metric sets off the same requests while the route still forwards.
void Shutdown::drain(Duration pause) {
    if (context_.stop.stage() == StopStage::steering || context_.stop.stage() == StopStage::retracted) return;
    context_.stop.stage_ = StopStage::steering;
    context_.stop.pause_ = std::min<Duration>(pause, longest_pause);
    if (context_.stop.expects_successor()) {
        for (auto& [ifindex, interface] : interfaces_) HelloSender::introduce_to_all(interface);
    }
    began_ = context_.now();
    if (neighbours_.size() == 0 || routes_.sizes().sources == 0) {
        start_confirming();
        return;
    }
    // Makes the large metric feasible for the routes that this router originates.
    context_.identity.set_seqno(context_.identity.seqno() + 1);
    context_.stop.asks_on_demand_ = is_in_dense_mesh(interfaces_);
    updates_.dump_everywhere({.request_seqnos = true});
    enter(Step::steering, steering_gap);
}

void Shutdown::on_ack(const Neighbour& neighbour, std::uint16_t opaque) {
    if (step_ != Step::confirming || opaque != opaque_) return;
    unconfirmed_.erase(neighbour.key);
    if (unconfirmed_.empty()) next_ = context_.now();
}

void Shutdown::advance() {
    if (context_.now() < next_) return;
    switch (step_) {
        case Step::announcing:
            next_ = context_.now() + poll_gap;
            if (updates_.is_idle() || context_.now() > began_ + longest_announcing) start_confirming();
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

void Shutdown::enter(Step step, Duration wait) {
    step_ = step;
    next_ = context_.now() + wait;
    rounds_ = 0;
}

void Shutdown::steer() {
    const bool idle = updates_.is_idle();
    // That no neighbour has asked proves nothing where packets get lost.
    const bool is_sure = !context_.stop.asks_on_demand() || !has_any_loss(interfaces_);
    const bool all_moved = idle && !updates_.take_still_in_use() && requests_.size() == 0 && is_sure;
    if ((all_moved && rounds_ >= fewest_steering_rounds) || context_.now() > began_ + longest_announcing) {
        start_confirming();
    } else if (!idle) {
        next_ = context_.now() + poll_gap;
    } else {
        updates_.dump_everywhere();
        // A neighbour that has not moved after the first rounds probably has nowhere to go.
        next_ = std::min(context_.now() + steering_gap * (rounds_ < 4 ? 1 : 3),
                         began_ + longest_announcing + 1ms);
        ++rounds_;
    }
}

void Shutdown::start_confirming() {
    if (context_.stop.stage() == StopStage::steering && !context_.stop.expects_successor())
        context_.stop.stage_ = StopStage::retracted;
    opaque_ = context_.new_opaque();
    unconfirmed_.clear();
    for (const auto& [ifindex, interface] : interfaces_) {
        for (const auto& [address, neighbour] : interface.neighbours) {
            if (neighbour->is_listening()) unconfirmed_.insert(neighbour->key);
        }
    }
    enter(Step::confirming, 0s);
}

void Shutdown::confirm() {
    const bool retracted = context_.stop.stage() == StopStage::retracted;
    if (rounds_ == confirming_rounds || (rounds_ > 0 && unconfirmed_.empty())) {
        // Packets are still on their way here, and neighbours may answer before their kernels have changed.
        enter(Step::lingering, retracted && neighbours_.size() != 0 ? time_to_move : 0s);
        return;
    }
    for (auto& [ifindex, interface] : interfaces_) {
        if (retracted) outbox_.add_for_all(interface, wire::WildcardRetraction{});
        if (!retracted && rounds_ > 0) HelloSender::introduce_to_all(interface);
        outbox_.add_for_all(interface, wire::AckRequest{opaque_, Interval(1)});
    }
    ++rounds_;
    next_ = context_.now() + (unconfirmed_.empty() ? 0s : confirming_gap);
}

}  // namespace xbabel::babel
