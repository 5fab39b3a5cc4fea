#include "lifetime_poll.hpp"

#include <linux/rtnetlink.h>
#include <sys/socket.h>

namespace xbabel::kernel {

// The kernel walks its whole table for each dump. Routine polls take at most 0.5% of the time, and those for
// routes that are due 10%.
RouteStore::Time LifetimePoll::next_deadline() const {
    using namespace std::chrono_literals;
    using Pause = RouteStore::Time::duration;
    // By then the kernel's clock, which is coarser, shows the route as expired.
    constexpr Pause margin = 25ms;
    if (foreign_.store().groups().empty()) return RouteStore::never;
    const RouteStore::Time routine = last_ + std::max<Pause>(900ms, 200 * cost_);
    if (earliest_expiry_ >= routine) return routine;
    return std::max(earliest_expiry_ + margin, last_ + std::max<Pause>(margin, 10 * cost_));
}

void LifetimePoll::begin() {
    earliest_expiry_ = RouteStore::never;
    cost_ = {};
    for (const auto& [key, group] : foreign_.store().groups()) {
        for (const RouteStore::Member& member : group.members) {
            if (member.expiry) protocols_.insert(member.attributes.protocol);
        }
    }
}

bool LifetimePoll::step() {
    constexpr std::size_t slice = 512;
    const auto take_note = [this] {
        earliest_expiry_ = std::min(earliest_expiry_, foreign_.take_earliest_expiry());
    };
    take_note();
    const RouteStore::Time began = std::chrono::steady_clock::now();
    if (!dumping_ && protocols_.empty()) {
        if (began < next_deadline()) return false;
        begin();
    }
    if (!dumping_ && !protocols_.empty()) {
        const std::uint8_t protocol = protocols_.extract(protocols_.begin()).value();
        netlink::Message request(RTM_GETROUTE, 0, rtmsg{.rtm_family = AF_INET6, .rtm_protocol = protocol});
        dumping_ = static_cast<bool>(socket_.start_dump(request));
    }
    const auto see = [this](const nlmsghdr& message) {
        const auto route = parse_route(message);
        if (route && route->attributes.protocol != own_protocol) foreign_.see_lifetime(*route, message);
    };
    if (dumping_) dumping_ = !socket_.continue_dump(see, slice);
    take_note();
    last_ = std::chrono::steady_clock::now();
    cost_ += last_ - began;
    return dumping_ || !protocols_.empty();
}

}  // namespace xbabel::kernel
