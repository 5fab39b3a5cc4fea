// Decides, without I/O, what the kernel alone would have made of an entry whose packets it has missed.
//
// Linux derives a TCP entry's timeout, and its verdict on a RST, from sequence numbers that nothing outside
// the kernel can correct. So xbabel signs an entry before a packet may skip it, and from then on follows
// those numbers itself, in every packet of the connection. Whenever the connection pauses or is reset, it
// writes into the entry what nf_conntrack_tcp_packet() would have concluded. Where it has not seen the
// packets, as while it restarts, a regular review takes any cut in a signed entry's timeout for false, unless
// it made that cut itself. When in doubt, an entry lasts longer. One that is not signed is never changed.
#pragma once

#include "xbabel/dataplane/flow_table.hpp"
#include "xbabel/firewall/conntrack.hpp"

namespace xbabel::fastpath {

// `is_complete` says that each end which has been heard was heard in full.
std::optional<firewall::EntryEdit> edit_when_idle(const firewall::ConntrackEntry& entry,
                                                  const dataplane::IdleConnection& connection,
                                                  bool is_complete,
                                                  const firewall::ConntrackTimeouts& timeouts);

// No cut can end an entry between two reviews that are this far apart.
std::chrono::seconds review_interval(const firewall::ConntrackTimeouts& timeouts);
// `adopts` also takes the entries of a release that made them liberal without signing them.
std::optional<firewall::EntryEdit> edit_on_review(const firewall::ConntrackEntry& entry, bool adopts,
                                                  const firewall::ConntrackTimeouts& timeouts);

}  // namespace xbabel::fastpath
