#include "simulator/network.hpp"

#include <stdexcept>

namespace xbabel::sim {
namespace {

// What one turn of the daemon's loop is taken to cost.
constexpr Duration turn = 20us;

int node_of(const net::Address& address) { return (address.bytes()[14] << 8 | address.bytes()[15]) - 1; }

}  // namespace

Network::Network(int count, std::uint64_t seed) : nodes(count), random(seed) {}

net::Address Network::address_of(int node) {
    std::array<std::uint8_t, 16> bytes = {0xfe, 0x80};
    bytes[14] = static_cast<std::uint8_t>((node + 1) >> 8);
    bytes[15] = static_cast<std::uint8_t>(node + 1);
    return {net::Family::ipv6, bytes};
}

babel::Router& Network::router(int node) {
    auto& router = nodes.at(node).router;
    if (!router) throw std::logic_error(fmt::format("router {} is not running", node));
    return *router;
}

int Network::connect(const std::vector<int>& members, const babel::InterfaceSettings& settings) {
    const int number = static_cast<int>(segments.size());
    Segment& segment = segments.emplace_back();
    for (const int member : members) {
        auto& attachments = nodes.at(member).attachments;
        attachments.push_back({number, settings});
        segment.ports.push_back({member, static_cast<std::uint32_t>(attachments.size())});
    }
    set_carrier(number, true);
    return number;
}

void Network::attach(int node, std::uint32_t ifindex) {
    const Node::Attachment& attachment = nodes[node].attachments[ifindex - 1];
    if (segments[attachment.segment].carrier) {
        const babel::SystemLink link{ifindex, fmt::format("link{}", attachment.segment), 1500,
                                     address_of(node)};
        router(node).set_interface(link, attachment.settings, now_);
    } else {
        router(node).remove_interface(ifindex, now_);
    }
}

void Network::reconfigure(int node) {
    router(node).reconfigure(nodes[node].settings, now_);
    for (std::uint32_t ifindex = 1; ifindex <= nodes[node].attachments.size(); ++ifindex)
        attach(node, ifindex);
    schedule(node, now_);
}

void Network::set_carrier(int segment, bool up) {
    segments.at(segment).carrier = up;
    tables_changed_ = true;
    for (const Port& port : segments[segment].ports) {
        if (!nodes[port.node].router) continue;
        attach(port.node, port.ifindex);
        schedule(port.node, now_);
    }
}

void Network::originate(int node, const net::PrefixPair& pair, std::uint16_t metric) {
    pair_numbers_.try_emplace(pair, pair_numbers_.size());
    nodes.at(node).local[pair] = metric;
    tables_changed_ = true;
    if (!nodes[node].router) return;
    router(node).originate(pair, {metric}, now_);
    schedule(node, now_);
}

void Network::withdraw(int node, const net::PrefixPair& pair) {
    nodes.at(node).local.erase(pair);
    tables_changed_ = true;
    if (nodes[node].router) act(node, [&](babel::Router& router, Time now) { router.withdraw(pair, now); });
}

void Network::start(int number) {
    Node& node = nodes.at(number);
    const auto entropy = [this](std::span<std::uint8_t> out) {
        for (std::uint8_t& byte : out) byte = static_cast<std::uint8_t>(random());
    };
    babel::Router& router = node.router.emplace(
        babel::Startup{node.settings, node.saved, random(), entropy, node.announced}, now_);
    for (std::uint32_t ifindex = 1; ifindex <= node.attachments.size(); ++ifindex) attach(number, ifindex);
    for (const auto& [pair, metric] : node.local) router.originate(pair, {metric}, now_);
    for (const auto& [pair, index] : pair_numbers_) {
        if (index >= node.table.size()) continue;
        const Forwarding& entry = node.table[index];
        router.adopt({pair, entry.kind, entry.ifindex, address_of(entry.next)}, now_);
    }
    schedule(number, now_);
}

void Network::start_all() {
    for (int node = 0; node < size(); ++node) start(node);
}

void Network::kill(int node) {
    nodes.at(node).router.reset();
    nodes[node].wake = Time::max();
}

void Network::clear_table(int node) {
    nodes.at(node).table.clear();
    tables_changed_ = true;
}

void Network::lose_route(int node, const net::PrefixPair& pair) {
    const std::size_t index = pair_numbers_.at(pair);
    if (index < nodes.at(node).table.size()) nodes[node].table[index] = {};
    tables_changed_ = true;
}

void Network::lose_state(int node) {
    nodes.at(node).saved.reset();
    nodes[node].announced.clear();
}

void Network::act(int node, const std::function<void(babel::Router&, Time)>& action) {
    action(router(node), now_);
    schedule(node, now_);
}

void Network::run(Duration duration) {
    const Time end = now_ + duration;
    while (!events_.empty() && events_.top().time <= end) {
        const Event event = events_.top();
        events_.pop();
        move_clock(event.time);
        step(event);
    }
    move_clock(end);
}

std::optional<Duration> Network::run_until(const std::function<bool()>& condition, Duration limit,
                                           Duration step) {
    for (Duration spent{}; spent <= limit; spent += step) {
        if (condition()) return spent;
        run(step);
    }
    return std::nullopt;
}

void Network::move_clock(Time time) {
    if (time == now_) return;
    const auto elapsed = std::chrono::duration_cast<Duration>(time - now_);
    judge_flows(elapsed);
    if (times_loops) time_loops(elapsed);
    now_ = time;
}

void Network::step(const Event& event) {
    Node& node = nodes[event.to.node];
    if (!node.router) return;
    if (event.packet == nullptr) {
        if (event.time == node.wake) settle(event.to.node);
        return;
    }
    if (!segments[node.attachments[event.to.ifindex - 1].segment].carrier) return;
    const babel::Packet& packet = *event.packet;
    node.router->receive(
        {event.to.ifindex, packet.source, node.settings.port, packet.destination, packet.bytes}, now_);
    schedule(event.to.node, now_ + turn);
}

void Network::settle(int number) {
    Node& node = nodes[number];
    babel::Router& running = router(number);
    running.advance(now_);
    for (const babel::RouteChange& change : running.take_route_changes(SIZE_MAX)) apply(number, change);
    store(node);
    for (babel::Packet& packet : running.take_packets()) transmit(number, std::move(packet));
    running.take_events();

    const Time deadline = running.next_deadline();
    node.restless = deadline <= now_ ? node.restless + 1 : 0;
    if (node.restless > 20'000) throw std::logic_error(fmt::format("router {} never rests", number));
    node.wake = Time::max();
    schedule(number, std::max(deadline, now_ + turn));
}

void Network::store(Node& node) {
    if (!node.router) return;
    if (auto state = node.router->take_state_to_save()) {
        node.saved = std::move(state);
        ++node.disk_writes;
    }
    for (const auto& [slot, announced] : node.router->take_announced_changes()) {
        if (slot >= node.announced.size()) node.announced.resize(slot + 1);
        node.announced[slot] = announced;
        ++node.disk_writes;
    }
}

void Network::schedule(int node, Time earliest) {
    if (earliest >= nodes[node].wake) return;
    nodes[node].wake = earliest;
    events_.push({earliest, ++order_, {node}, nullptr});
}

double Segment::passes(int from, int to) const {
    const auto more = loss_between.find({from, to});
    return carrier ? (1 - loss) * (more == loss_between.end() ? 1 : 1 - more->second) : 0;
}

std::optional<Time> Network::enqueue(Node::Attachment& attachment, std::size_t size) {
    constexpr std::int64_t headers = 14 + 40 + 8;
    const Segment& segment = segments[attachment.segment];
    if (segment.bits_a_second == 0) return now_;
    const auto time_for = [&](std::int64_t count) {
        return Duration(count * 8'000'000 / segment.bits_a_second);
    };
    const Time leaves =
        std::max(now_, attachment.queue_empties) + time_for(static_cast<std::int64_t>(size) + headers);
    if (leaves > now_ + time_for(segment.queue_bytes)) {
        ++queue_drops;
        return std::nullopt;
    }
    return attachment.queue_empties = leaves;
}

void Network::transmit(int node, babel::Packet packet) {
    ++packets;
    bytes += packet.bytes.size();
    if (tap) tap(node, packet);
    Node::Attachment& attachment = nodes[node].attachments.at(packet.ifindex - 1);
    const Segment& segment = segments[attachment.segment];
    const bool multicast = packet.destination.is_multicast();
    if (packet.bytes.size() > segment.largest_packet || (multicast && !segment.passes_multicast)) return;
    const auto leaves = enqueue(attachment, packet.bytes.size());
    if (!leaves) return;
    const auto shared = std::make_shared<const babel::Packet>(std::move(packet));
    for (const Port& port : segment.ports) {
        if (port.node == node || (!multicast && shared->destination != address_of(port.node))) continue;
        if (static_cast<double>(random() % 1'000'000) >= segment.passes(node, port.node) * 1e6) continue;
        const Duration jitter(random() % (segment.jitter.count() + 1));
        events_.push({*leaves + segment.delay + jitter + (multicast ? segment.multicast_lag : 0s), ++order_,
                      port, shared});
    }
}

void Network::apply(int node, const babel::RouteChange& change) {
    const std::size_t index = pair_numbers_.at(change.pair);
    auto& table = nodes[node].table;
    if (index >= table.size()) table.resize(pair_numbers_.size());
    table[index] = {change.kind, change.ifindex, node_of(change.next_hop)};
    ++nodes[node].route_changes;
    tables_changed_ = true;
    last_route_change = now_;
    if (checks_loops) check_for_loop(node, change.pair);
}

Forwarding Network::forwarding(int node, const net::PrefixPair& pair) const {
    const std::size_t index = pair_numbers_.at(pair);
    return index < nodes.at(node).table.size() ? nodes[node].table[index] : Forwarding{};
}

std::vector<net::PrefixPair> Network::pairs() const {
    std::vector<net::PrefixPair> all;
    all.reserve(pair_numbers_.size());
    for (const auto& [pair, index] : pair_numbers_) all.push_back(pair);
    return all;
}

}  // namespace xbabel::sim
