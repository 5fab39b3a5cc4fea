// Real routers on a virtual clock, joined by links that lose, delay and reorder. One seed gives one run.
// After every step the forwarding tables are checked for loops, and a loop throws std::logic_error.
#pragma once

#include <deque>
#include <map>
#include <queue>
#include <random>

#include "xbabel/babel/router.hpp"

namespace xbabel::sim {

using namespace std::chrono_literals;
using babel::Duration;
using babel::Time;
using Kind = babel::RouteChange::Kind;

struct Port {
    int node = 0;
    std::uint32_t ifindex = 0;
};

// A link between any number of routers.
struct Segment {
    std::vector<Port> ports;
    bool carrier = true;
    double loss = 0;
    Duration delay = 1ms;
    Duration jitter{};         // up to this much more, which reorders
    Duration multicast_lag{};  // likewise, for every multicast packet
    bool passes_multicast = true;
    std::size_t largest_packet = 65535;
};

struct Forwarding {
    Kind kind = Kind::gone;
    std::uint32_t ifindex = 0;
    int next = 0;
};

struct Node {
    struct Attachment {
        int segment = 0;
        babel::InterfaceSettings settings;
    };

    babel::Settings settings;
    std::vector<Attachment> attachments;  // by interface index, less one
    std::map<net::PrefixPair, std::uint16_t> local;
    std::optional<babel::Router> router;
    // These two outlive the router, as a state directory and a kernel do.
    std::optional<babel::SavedState> saved;
    std::vector<Forwarding> table;  // by pair number

    std::uint64_t route_changes = 0;
    Time wake = Time::max();
    int restless = 0;
};

// What happened to a packet sent after every step.
struct Flow {
    int from = 0;
    net::Address dst;
    net::Address src;
    int interruptions = 0;
    Duration outage{};
    bool delivered = true;
};

class Network {
public:
    explicit Network(int count, std::uint64_t seed = 1);

    int connect(const std::vector<int>& members, const babel::InterfaceSettings& settings = {});
    // Applies what has been changed in the node's settings and attachments.
    void reconfigure(int node);
    void set_carrier(int segment, bool up);
    void originate(int node, const net::PrefixPair& pair, std::uint16_t metric = 0);
    void withdraw(int node, const net::PrefixPair& pair);

    // Adopts what the node's table holds.
    void start(int number);
    void start_all();
    // As SIGKILL does: the table keeps forwarding.
    void kill(int node);
    void clear_table(int node);
    // Calls into a router, and then does what the daemon would.
    void act(int node, const std::function<void(babel::Router&, Time)>& action);

    void run(Duration duration);
    // How long it took, or nothing. The condition is tried at each multiple of `step`.
    std::optional<Duration> run_until(const std::function<bool()>& condition, Duration limit,
                                      Duration step = 1ms);

    // The routers that a packet visits, by destination-first lookup. Empty if it is not delivered.
    std::vector<int> trace(int from, const net::Address& dst, const net::Address& src) const;
    Flow& watch(int from, const net::Address& dst, const net::Address& src);
    Forwarding forwarding(int node, const net::PrefixPair& pair) const;

    // All that have ever been originated.
    std::vector<net::PrefixPair> pairs() const;
    Time now() const { return now_; }
    int size() const { return static_cast<int>(nodes.size()); }
    babel::Router& router(int node);
    static net::Address address_of(int node);

    std::vector<Node> nodes;
    std::vector<Segment> segments;
    std::mt19937_64 random;
    // Babel lets a pair with several origins loop for a moment (RFC 8966 §2.7).
    bool checks_loops = true;
    std::function<void(int node, const babel::Packet&)> tap;
    std::uint64_t packets = 0;
    std::uint64_t bytes = 0;
    Time last_route_change;

private:
    struct Event {
        Time time;
        std::uint64_t order = 0;
        Port to;
        std::shared_ptr<const babel::Packet> packet;  // null to wake the router

        bool operator<(const Event& other) const {
            return std::tie(time, order) > std::tie(other.time, other.order);
        }
    };

    void step(const Event& event);
    void settle(int number);
    void schedule(int node, Time earliest);
    void transmit(int node, babel::Packet packet);
    void apply(int node, const babel::RouteChange& change);
    void check_for_loop(int node, const net::PrefixPair& pair) const;
    void attach(int node, std::uint32_t ifindex);
    void move_clock(Time time);

    Time now_ = Time(1h);
    std::uint64_t order_ = 0;
    std::priority_queue<Event> events_;
    std::map<net::PrefixPair, std::size_t> pair_numbers_;
    std::deque<Flow> flows_;
};

}  // namespace xbabel::sim
