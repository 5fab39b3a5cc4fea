// Feeds a router a script of packets, time and events. Beyond not crashing, it must send only packets that
// parse, select only what is feasible, keep its counts right, and come to rest.
#include <fuzzer/FuzzedDataProvider.h>

#include <cstdlib>
#include <iostream>
#include <map>

#include "auth/authenticator.hpp"
#include "wire/builder.hpp"
#include "wire/parser.hpp"
#include "xbabel/babel/router.hpp"

namespace xbabel::babel {
namespace {

constexpr std::uint32_t keyed_ifindex = 3;

void require(bool holds, std::string_view what) {
    if (holds) return;
    std::cerr << "violated: " << what << '\n';
    std::abort();
}

net::Address link_local(std::uint8_t last) {
    const std::array<std::uint8_t, 16> bytes = {0xfe, 0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, last};
    return {net::Family::ipv6, bytes};
}

// Constant bytes, so that a script can answer a challenge.
void no_entropy(std::span<std::uint8_t> bytes) { std::ranges::fill(bytes, 1); }

class Script {
public:
    Script(const std::uint8_t* data, std::size_t size) : input_(data, size) {
        signer_.set_keys(keys_);
        restart();
    }

    void run() {
        while (input_.remaining_bytes() > 0) {
            act();
            settle();
        }
        check_tables();
    }

private:
    std::uint8_t pick(std::uint8_t low, std::uint8_t high) {
        return input_.ConsumeIntegralInRange(low, high);
    }

    // From a small set, so that messages meet each other's state.
    net::PrefixPair pick_pair() {
        const net::Family family = pick(0, 1) == 0 ? net::Family::ipv4 : net::Family::ipv6;
        const net::Address address(family, std::array<std::uint8_t, 1>{0x20});
        return {{address, 8U * pick(0, 1)}, {address, 8U * pick(0, 1)}};
    }

    wire::Tlv pick_tlv(const net::Address& sender) {
        const Seqno seqno = Seqno{0xffff} + pick(0, 3);
        const Metric metric = Metric::saturated(pick(0, 3) * 0x5555 + pick(0, 255));
        const Interval interval(1 + pick(0, 255) * 16);
        RouterId origin{};
        origin.fill(pick(1, 3));
        const std::array<wire::Tlv, 7> tlvs = {
            wire::Hello{pick(0, 1) == 1, seqno, interval, metric.value},
            wire::Ihu{std::nullopt, metric, interval, wire::Echo{}},
            wire::Update{pick_pair(), origin, {seqno, metric}, interval, sender},
            wire::SeqnoRequest{pick_pair(), origin, seqno, 2},
            wire::RouteRequest{pick_pair()},
            wire::WildcardRetraction{},
            wire::Ack{pick(0, 3)}};
        return tlvs.at(pick(0, 6));
    }

    void act() {
        const std::uint32_t ifindex = pick(1, 3);
        const net::Address sender = link_local(pick(1, 3));
        switch (pick(0, 15)) {
            case 0:
                return deliver(ifindex, sender, input_.ConsumeBytes<std::uint8_t>(pick(0, 255)));
            case 1:
            case 2:
                return deliver_body(ifindex, sender, input_.ConsumeBytes<std::uint8_t>(pick(0, 255)));
            case 3:
                now_ += std::chrono::milliseconds(1 << pick(0, 18));
                return;
            case 4:
                return router_.originate(
                    pick_pair(),
                    {.metric = static_cast<std::uint16_t>(pick(0, 255) * 8), .is_backup = pick(0, 1) == 0},
                    now_);
            case 5:
                return pick(0, 1) == 0 ? router_.withdraw(pick_pair(), now_)
                                       : router_.refuse(pick_pair(), now_);
            case 6:
                return pick(0, 1) == 0 ? router_.remove_interface(ifindex, now_)
                                       : set_interface(ifindex, pick(0, 255));
            case 7:
                return pick(0, 1) == 0 ? restart() : leave();
            default:
                wire::Builder builder(1400, sender);
                builder.add(pick_tlv(sender));
                return deliver_body(ifindex, sender, builder.body());
        }
    }

    void leave() { pick(0, 1) == 0 ? router_.drain(now_) : router_.announce_pause(20s, now_); }

    void set_interface(std::uint32_t ifindex, unsigned bits) {
        InterfaceSettings settings{.split_horizon = (bits & 1) == 0,
                                   .link_quality = (bits & 2) != 0,
                                   .unicast = (bits & 4) != 0,
                                   .timestamps = (bits & 8) != 0,
                                   .max_rtt_penalty = 96,
                                   .source_specific = (bits & 16) == 0,
                                   .probe_mtu = (bits & 32) != 0,
                                   .accept_unauthenticated = (bits & 64) != 0};
        if (ifindex == keyed_ifindex) settings.keys = keys_;
        router_.set_interface({ifindex, std::to_string(ifindex), 1280, link_local(0xff)}, settings, now_);
    }

    void restart() {
        router_ = Router({{.limits = {2, 12, 4}}, saved_, 1, no_entropy, announced_}, now_);
        for (std::uint32_t ifindex = 1; ifindex <= 3; ++ifindex) set_interface(ifindex, 0);
        for (const auto& [pair, change] : installed_) router_.adopt(change, now_);
        for (std::uint32_t ifindex = 1; ifindex < keyed_ifindex; ++ifindex) {
            wire::Builder builder(100, link_local(1));
            builder.add(wire::Hello{false, {0xffff}, 60s});
            builder.add(wire::Ihu{std::nullopt, {96}, 60s});
            // With these two it has just started, and its link comes up without a reset.
            builder.add(wire::WildcardRetraction{});
            builder.add(wire::RouteRequest{});
            deliver_body(ifindex, link_local(1), builder.body());
        }
    }

    void deliver_body(std::uint32_t ifindex, const net::Address& sender, wire::Bytes body) {
        deliver(ifindex, sender,
                ifindex == keyed_ifindex ? signer_.seal(body, {sender, link_local(0xff), 6696})
                                         : wire::make_packet(body));
    }

    void deliver(std::uint32_t ifindex, const net::Address& sender, wire::Bytes packet) {
        router_.receive({ifindex, sender, 6696, link_local(0xff), packet}, now_);
    }

    void settle() {
        int turns = 0;
        do {
            require(++turns < 100, "the router comes to rest");
            router_.advance(now_);
            for (const RouteChange& change : router_.take_route_changes(SIZE_MAX))
                installed_[change.pair] = change;
            if (auto state = router_.take_state_to_save()) saved_ = std::move(state);
            for (const auto& [slot, value] : router_.take_announced_changes()) {
                announced_.resize(std::max<std::size_t>(announced_.size(), slot + 1));
                announced_[slot] = value;
            }
            for (const Packet& packet : router_.take_packets()) {
                const auto frame = wire::split_packet(packet.bytes);
                const auto body = frame ? wire::parse_body(frame->body, packet.source) : std::nullopt;
                require(body && body->ignored == 0 && packet.bytes.size() <= 1280 - 48,
                        "what is sent is valid");
            }
        } while (router_.next_deadline() <= now_);
    }

    void check_tables() const {
        TableSizes counted;
        for (const PairView& view : router_.pairs(std::nullopt, SIZE_MAX)) {
            RouteCounts& counts = counted.routes.at(static_cast<std::size_t>(view.pair.family()))
                                      .at(view.pair.is_source_specific() ? 1 : 0);
            const auto found = installed_.find(view.pair);
            const RouteChange change = found == installed_.end() ? RouteChange{} : found->second;
            for (const RouteView& route : view.routes) {
                require(!route.selected || (route.feasible && change.ifindex == route.neighbour.ifindex),
                        "a selected route is feasible and installed");
            }
            counts.learnt += view.routes.size();
            counts.selected += change.kind == RouteChange::Kind::forward ? 1 : 0;
            counts.held += change.kind == RouteChange::Kind::unreachable ? 1 : 0;
            counts.local += view.local ? 1 : 0;
            counted.sources += view.sources.size();
        }
        const TableSizes& sizes = router_.sizes();
        require(counted.routes == sizes.routes && counted.sources == sizes.sources &&
                    router_.neighbours().size() == sizes.neighbours,
                "the counts match the tables");
    }

    FuzzedDataProvider input_;
    const std::vector<Key> keys_ = {{"key", MacAlgorithm::blake2s128, {1}}};
    auth::Authenticator signer_{no_entropy};
    Time now_ = Time(1h);
    Router router_{{.entropy = no_entropy}, now_};
    std::optional<SavedState> saved_;
    std::vector<AnnouncedPair> announced_;
    std::map<net::PrefixPair, RouteChange> installed_;
};

}  // namespace
}  // namespace xbabel::babel

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    xbabel::babel::Script(data, size).run();
    return 0;
}
