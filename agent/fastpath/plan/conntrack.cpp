#include "plan/conntrack.hpp"

#include <netinet/in.h>

#include <algorithm>

#include "xbabel/dataplane/flow_layout.h"

namespace xbabel::fastpath {
namespace {

using dataplane::Segments;
using firewall::ConntrackEntry;
using firewall::ConntrackTimeouts;
using firewall::EntryEdit;
using firewall::TcpState;
using std::chrono::seconds;

bool is_ahead(std::uint32_t number, std::uint32_t other) { return number - other - 1 < XB_TCP_REACH; }

bool is_unacknowledged(const Segments& sender, const Segments& receiver) {
    // An acknowledgment of what was never seen shows that some of the receiver's packets came another way.
    return is_ahead(sender.end, receiver.ack) && !is_ahead(sender.ack, receiver.end + 1);
}

// The limit that the kernel would put on the timeout for this sender's sake. `receiver` is null if it has not
// been heard.
seconds limit_for(const Segments& sender, const Segments* receiver, const ConntrackEntry& entry,
                  const ConntrackTimeouts& timeouts) {
    if (sender.unconfirmed) return seconds::max();
    const bool retransmits = sender.repeats >= timeouts.most_retransmissions;
    const seconds unanswered =
        retransmits ? std::max(timeouts.unacknowledged, timeouts.retransmitted) : timeouts.unacknowledged;
    if (receiver == nullptr) {
        // Its answers may come by a link without a program, so silence alone proves nothing. The kernel would
        // have recognised one if it saw all the data.
        const bool was_unanswered = entry.is_ending || (entry.awaits_ack && !sender.outran);
        return retransmits || (sender.sent_data && was_unanswered) ? unanswered : seconds::max();
    }
    if (is_unacknowledged(sender, *receiver)) return unanswered;
    // The receiver then spoke last.
    const bool is_stalled =
        receiver->zero_window && !receiver->sent_data && sender.sent_data && sender.repeats == 0;
    return is_stalled ? timeouts.retransmitted : seconds::max();
}

TcpState state_after(const ConntrackEntry& entry, std::span<const Segments> ends, bool is_complete) {
    if (entry.state == TcpState::established && std::ranges::any_of(ends, &Segments::reset))
        return TcpState::close;
    // A signed entry takes any RST. One that is out of place, with nothing in flight, is ignored by the ends.
    const bool is_forged = entry.state == TcpState::close && !entry.has_seen_fin && is_complete &&
                           ends.size() == 2 && std::ranges::any_of(ends, &Segments::stray_reset) &&
                           std::ranges::none_of(ends, &Segments::reset) &&
                           !is_unacknowledged(ends[0], ends[1]) && !is_unacknowledged(ends[1], ends[0]);
    return is_forged ? TcpState::established : entry.state;
}

seconds full_timeout(TcpState state, const ConntrackTimeouts& timeouts) {
    return timeouts.tcp.contains(state) ? timeouts.tcp.at(state) : seconds();
}

}  // namespace

std::optional<EntryEdit> edit_when_idle(const ConntrackEntry& entry,
                                        const dataplane::IdleConnection& connection, bool is_complete,
                                        const ConntrackTimeouts& timeouts) {
    if (entry.tuple.protocol == IPPROTO_UDP) {
        // An entry that has taken the place of the permit's own is not assured yet.
        return entry.is_assured && entry.left < timeouts.udp_stream
                   ? std::optional(EntryEdit{timeouts.udp_stream})
                   : std::nullopt;
    }
    const std::vector<Segments>& ends = connection.ends;
    const TcpState state = state_after(entry, ends, is_complete);
    const seconds full = full_timeout(state, timeouts);
    seconds timeout = full;
    if (ends.size() == 1) timeout = std::min(full, limit_for(ends[0], nullptr, entry, timeouts));
    if (ends.size() == 2 && is_complete)
        timeout = std::min({full, limit_for(ends[0], &ends[1], entry, timeouts),
                            limit_for(ends[1], &ends[0], entry, timeouts)});
    if (!entry.is_signed || timeout == seconds()) return std::nullopt;
    if (state != entry.state) return EntryEdit{timeout, state, timeout < full};
    // The kernel sees all packets of a connection that is closing, so only a cut can make its timeout wrong.
    if (state != TcpState::established && full <= std::min(timeouts.unacknowledged, timeouts.retransmitted) &&
        entry.left <= full)
        return std::nullopt;
    return EntryEdit{.timeout = timeout, .is_ending = timeout < full};
}

seconds review_interval(const ConntrackTimeouts& timeouts) {
    return std::max(seconds(1), std::min(timeouts.unacknowledged, timeouts.retransmitted) / 3);
}

std::optional<EntryEdit> edit_on_review(const ConntrackEntry& entry, bool adopts,
                                        const ConntrackTimeouts& timeouts) {
    const seconds full = full_timeout(entry.state, timeouts);
    const seconds cut = std::max(timeouts.unacknowledged, timeouts.retransmitted);
    if (!(entry.is_signed || (adopts && entry.was_made_liberal)) || full <= cut) return std::nullopt;
    if (entry.left <= cut) return entry.is_ending ? std::nullopt : std::optional(EntryEdit{full});
    // A cut jumps over this span. So an entry that is found in it is running out, and must be left to.
    const bool is_ending = entry.left <= cut + 2 * review_interval(timeouts);
    return entry.is_signed && entry.is_ending == is_ending ? std::nullopt
                                                           : std::optional(EntryEdit{.is_ending = is_ending});
}

}  // namespace xbabel::fastpath
