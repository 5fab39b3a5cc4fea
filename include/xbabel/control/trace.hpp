// Hands trace events to the clients of `xbabel trace`. Each client has a queue of bounded size. What does not
// fit is counted and dropped, so a slow client neither holds up the router nor makes it grow.
#pragma once

#include <functional>
#include <set>
#include <variant>
#include <vector>

#include "xbabel/control/protocol.hpp"

namespace xbabel::control {

// What an event is about, which is all that filters look at.
struct TraceSubject {
    std::string interface;  // printable; empty where none applies
    std::optional<net::PrefixPair> pair;
};

// An event in words and in fields. Its text is printable.
struct TraceText {
    using Value = std::variant<bool, std::int64_t, std::string>;

    std::string_view event;
    std::string message;
    std::vector<std::pair<std::string_view, Value>> fields;
};

class TraceQueue;

class Tracers {
public:
    bool empty() const { return queues_.empty(); }
    // Called whenever a client comes or goes.
    void on_change(std::function<void()> handler) { on_change_ = std::move(handler); }
    // `describe` is called only if some client wants the event and has room for it.
    void publish(const TraceSubject& subject, const std::function<TraceText()>& describe);

private:
    friend class TraceQueue;

    std::set<TraceQueue*> queues_;
    std::function<void()> on_change_;
};

// One client's events. It is a member of `tracers` for as long as it lives.
class TraceQueue {
public:
    static constexpr std::size_t max_bytes = 1 << 20;

    // `wake` is called when an event arrives in the empty queue.
    TraceQueue(Tracers& tracers, Filter filter, std::function<void()> wake);
    TraceQueue(const TraceQueue&) = delete;
    TraceQueue& operator=(const TraceQueue&) = delete;
    ~TraceQueue();

    // The waiting events, a JSON object a line, and then a "lost" event if any were dropped.
    std::string take();

private:
    friend class Tracers;

    bool admits(const TraceSubject& subject) const;

    Tracers& tracers_;
    Filter filter_;
    std::function<void()> wake_;
    std::string lines_;
    std::int64_t lost_ = 0;
};

}  // namespace xbabel::control
