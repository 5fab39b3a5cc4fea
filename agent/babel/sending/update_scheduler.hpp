// Decides when each interface sends what: requests and replies first, then triggered updates, then dumps
// (RFC 8966 §3.7), all under flow control.
#pragma once

#include "sending/trigger_log.hpp"
#include "sending/update_writer.hpp"

namespace xbabel::babel {

class UpdateScheduler {
public:
    UpdateScheduler(Context& context, InterfaceTable& interfaces, RouteTable& routes, Outbox& outbox)
        : context_(context),
          interfaces_(interfaces),
          routes_(routes),
          outbox_(outbox),
          writer_(context, routes, outbox) {}

    void add_interface(Interface& interface) const { interface.queues.log_cursor_ = log_.end(); }

    // Triggers an update if the outcome of route selection differs enough from the last one (RFC 8966
    // §3.7.2).
    void note_selection(PairRow& row, PairStatus previous, bool changed_interface);
    void trigger(PairRow& row) { log_.append(row); }
    void retract(PairRow& row);
    void reply(Interface& interface, const net::PrefixPair& pair);
    void request(Interface& interface, const std::optional<net::Address>& neighbour, const wire::Tlv& tlv);
    // Rate-limited, and merged with other wishes for a dump.
    static void dump(Interface& interface, const DumpOptions& options = {});
    void dump_everywhere(const DumpOptions& options = {});

    void advance();
    Time next_deadline() const;
    // Whether all updates that have been asked for are out.
    bool is_idle() const;
    // Whether every neighbour has acknowledged every retraction so far.
    bool is_acknowledged() const { return repeats_wanted() == 0; }
    bool take_still_in_use() { return writer_.take_still_in_use(); }

private:
    int repeats_wanted() const;
    void send_requests_and_replies(Interface& interface);
    void send_triggered(Interface& interface);
    void send_dump(Interface& interface);
    void await_answers(Interface& interface);
    Time deadline_of(const Interface& interface) const;
    std::uint32_t backlog_of(const Interface& interface) const {
        return log_.end() - interface.queues.log_cursor_;
    }
    std::uint32_t longest_backlog() const;

    Context& context_;
    InterfaceTable& interfaces_;
    RouteTable& routes_;
    Outbox& outbox_;
    UpdateWriter writer_;
    TriggerLog log_;
};

}  // namespace xbabel::babel
