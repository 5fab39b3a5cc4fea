// Follows a TCP flow's sequence numbers, as the connection tracker would if it saw every segment.
#pragma once

#include "packet/flow.h"

// Not inlined, so that the verifier follows its branches once.
__noinline int follow_numbers(struct XbSegments* seen, __u32 end, __u32 ack, __u32 news) {
    if (UNLIKELY(!seen)) return 0;
    const __u32 before = seen->flags;
    // The differences are small for a segment that is repeated or has been overtaken.
    if (seen->end - end > XB_TCP_REACH || UNLIKELY(!(before & XB_HEARD))) {
        seen->end = end;
        news |= XB_MOVED;
    } else {
        news &= ~XB_OUTRAN;
    }
    if (seen->ack - ack > XB_TCP_REACH || UNLIKELY(!(before & XB_HEARD))) {
        seen->ack = ack;
        news |= XB_MOVED;
    }
    seen->repeats = news & XB_MOVED ? 0 : seen->repeats + (seen->repeats < 255);
    seen->flags = (before & ~(XB_ZERO_WINDOW | XB_UNCONFIRMED)) | news;
    return 0;
}

// For a TCP packet that classify() has called `kind`.
static __always_inline void follow_segment(enum XbFamily family, enum FlowPacket kind, const void* ip,
                                           const void* end, bool skips_kernel, struct XbSegments* seen) {
    const struct tcphdr* tcp = ip + header_size(family);
    if (UNLIKELY((const void*)(tcp + 1) > end)) return;
    const __u32 sequence = bpf_ntohl(tcp->seq);
    __u32 data = length_of(family, ip) - header_size(family) - tcp->doff * 4;
    if (UNLIKELY(kind == BOUNDARY)) {
        if (tcp->syn) {
            seen->flags = 0;
        } else if (tcp->rst && seen->flags & XB_HEARD) {
            // If only keepalives have been seen, `end` is one too low.
            seen->flags |= sequence - seen->end <= 1 ? XB_RESET : XB_STRAY_RESET;
        }
        if (tcp->syn || tcp->rst || !tcp->ack) return;
        data++;  // the FIN
    }
    follow_numbers(seen, sequence + data, bpf_ntohl(tcp->ack_seq),
                   XB_HEARD | (skips_kernel ? XB_OUTRAN : 0) | (data ? XB_SENT_DATA : 0) |
                       (tcp->window ? 0 : XB_ZERO_WINDOW));
}
