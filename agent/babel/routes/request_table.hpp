// The table of pending seqno requests (RFC 8966 §3.2.7): sends, resends and forwards them, and relays the
// answers.
#pragma once

#include "sending/update_scheduler.hpp"

namespace xbabel::babel {

// Whether an unfeasible route gains enough over the selected one. Over a radio a small gain does not.
bool is_worth_a_request(const LearntRoute& route, const LearntRoute& selected);

class RequestTable {
public:
    RequestTable(Context& context, InterfaceTable& interfaces, RouteTable& routes, UpdateScheduler& updates)
        : context_(context), interfaces_(interfaces), routes_(routes), updates_(updates) {}

    // RFC 8966 §3.8.2: asks the route's neighbour for a seqno that makes the route feasible.
    void ask(const net::PrefixPair& pair, const LearntRoute& route, Seqno seqno);
    // Ahead of its timer, if it has been sent.
    void repeat(const net::PrefixPair& pair, const LearntRoute& route);
    // RFC 8966 §3.8.1.2, for a request that this router cannot satisfy.
    void forward(const PairRow& row, const wire::SeqnoRequest& request, const Neighbour& requester);

    // Stops asking a neighbour that has answered.
    void note_update(const Neighbour& neighbour, const wire::Update& update);
    // Triggers an update if the selected route now satisfies a request that was forwarded.
    void note_selection(PairRow& row);

    std::size_t size() const { return table_.size(); }

    void advance();
    Time next_deadline() const { return timers_.empty() ? never : timers_.begin()->first; }

private:
    using Key = std::pair<net::PrefixPair, RouterId>;
    using Timers = std::multimap<Time, const Key*>;

    struct Pending {
        Seqno seqno;
        std::vector<NeighbourKey> asked;  // on this router's own behalf, and not answered yet
        std::optional<Seqno> relayed;     // the lowest seqno that another router is waiting for
        std::optional<NeighbourKey> forwarded_to;
        Time forwarded_at = long_ago;
        int resends = 0;
        Duration delay{};  // unless zero, `asked` have not been sent the request yet
        Timers::iterator timer;
    };
    using Table = std::map<Key, Pending>;

    // Null at the limit.
    Pending* find_or_add(const Key& key, Seqno seqno);
    bool forget_needless(const net::PrefixPair& pair, Pending& pending) const;
    Table::iterator erase_if_done(Table::iterator position);
    void trace_step(trace::RequestStep step, const NeighbourKey& neighbour, const Key& key,
                    Seqno seqno) const;
    void send(trace::RequestStep step, const NeighbourKey& neighbour, const wire::SeqnoRequest& request);
    void ask_all(const wire::SeqnoRequest& request);
    bool is_in_burst();
    void restart_timer(Pending& pending);

    Context& context_;
    InterfaceTable& interfaces_;
    RouteTable& routes_;
    UpdateScheduler& updates_;
    Table table_;
    Timers timers_;
    Time burst_began_ = long_ago;
    int burst_size_ = 0;
};

}  // namespace xbabel::babel
