// Real routers on a virtual clock, joined by links that lose, delay and reorder. One seed gives one run.
// A pair whose own routes form a loop throws std::logic_error at once. Traffic is judged over time, by flows.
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
    // More loss, from one router to another. It makes one-way links, and radios that are out of range.
    std::map<std::pair<int, int>, double> loss_between;
    // Each sender has a queue that drains at this rate, and that drops what does not fit. Zero is no limit.
    std::int64_t bits_a_second = 0;
    std::int64_t queue_bytes = 16'000;
    Duration delay = 1ms;
    Duration jitter{};         // up to this much more, which reorders
    Duration multicast_lag{};  // likewise, for every multicast packet
    bool passes_multicast = true;
    std::size_t largest_packet = 65535;

    // The share of packets that arrive.
    double passes(int from, int to) const;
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
        Time queue_empties;
    };

    babel::Settings settings;
    std::vector<Attachment> attachments;  // by interface index, less one
    std::map<net::PrefixPair, std::uint16_t> local;
    std::optional<babel::Router> router;
    // These three outlive the router, as a state directory and a kernel do.
    std::optional<babel::SavedState> saved;
    std::vector<babel::AnnouncedPair> announced;  // by slot
    std::vector<Forwarding> table;                // by pair number

    std::uint64_t route_changes = 0;
    std::uint64_t disk_writes = 0;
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
    Duration watched{};
    std::chrono::duration<double> lost{};  // the outage, and the share that lossy links drop

    double loss() const { return lost / watched; }
};

// Where a packet goes.
struct Journey {
    std::vector<int> path;
    double delivered = 0;  // the chance that it arrives
    bool loops = false;
};

// The longest time for which packets to some pair went in a circle, along whatever prefixes.
struct Loop {
    Duration lasted{};
    std::string description;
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
    void lose_route(int node, const net::PrefixPair& pair);
    void lose_state(int node);
    // Calls into a router, and then does what the daemon would.
    void act(int node, const std::function<void(babel::Router&, Time)>& action);

    void run(Duration duration);
    // How long it took, or nothing. The condition is tried at each multiple of `step`.
    std::optional<Duration> run_until(const std::function<bool()>& condition, Duration limit,
                                      Duration step = 1ms);

    // The routers that a packet visits, by destination-first lookup. Empty if it is not delivered.
    std::vector<int> trace(int from, const net::Address& dst, const net::Address& src) const;
    Journey follow(int from, const net::Address& dst, const net::Address& src) const;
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
    // Whether `longest_loop` is kept. Time in which a router is stopped does not count: nobody can mend its
    // table.
    bool times_loops = false;
    Loop longest_loop;
    std::function<void(int node, const babel::Packet&)> tap;
    std::uint64_t queue_drops = 0;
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
    void store(Node& node);
    // When the packet has left the sender's queue, or nothing if that is full.
    std::optional<Time> enqueue(Node::Attachment& attachment, std::size_t size);
    void judge_flows(Duration elapsed);
    void time_loops(Duration elapsed);
    std::map<net::PrefixPair, std::string> find_loops() const;

    Time now_ = Time(1h);
    std::uint64_t order_ = 0;
    std::priority_queue<Event> events_;
    std::map<net::PrefixPair, std::size_t> pair_numbers_;
    std::deque<Flow> flows_;
    bool tables_changed_ = true;
    std::map<net::PrefixPair, Loop> loops_;  // those that exist now
};

}  // namespace xbabel::sim
