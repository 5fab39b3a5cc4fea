#include "own_seqno.hpp"

namespace xbabel::babel {

// RFC 8966 §3.8.1.2 allows one step for a single request. A gap that a later request still shows is real.
void OwnSeqno::on_request(Seqno wanted) {
    const Time now = context_.now;
    if (wanted - context_.seqno > 1) {
        if (!first_far_request_ || now > *first_far_request_ + 1min) {
            first_far_request_ = now;
        } else if (now >= *first_far_request_ + 1s) {
            jump_to(wanted, "other routers keep asking for a newer seqno");
            return;
        }
    }
    context_.set_seqno(context_.seqno + 1);
}

// Going no further than the echo keeps two routers with one id from outbidding each other for ever.
void OwnSeqno::on_echo(Seqno seqno) {
    if (seqno.is_newer_than(context_.seqno))
        jump_to(seqno, "a neighbour knows a newer seqno of this router-id");
}

void OwnSeqno::advance(const InterfaceTable& interfaces) {
    if (!is_a_guess_) return;
    if (second_guess_ <= context_.now) {
        // The margin keeps the next few seqnos newer than the first guess too.
        constexpr int almost_half = 0x8000 - 64;
        jump_to(context_.seqno + almost_half, "no seqno was saved for this router-id");
        return;
    }
    if (second_guess_ != never || context_.sizes.local() == 0) return;
    for (const auto& [ifindex, interface] : interfaces) {
        const auto is_usable = [](const auto& item) { return item.second->cost.is_finite(); };
        if (std::ranges::none_of(interface.neighbours, is_usable)) continue;
        second_guess_ = context_.now + std::max<Duration>(3s, 3 * interface.settings.hello_interval);
    }
}

void OwnSeqno::jump_to(Seqno seqno, std::string_view reason) {
    context_.report(
        Event::Kind::seqno_recovered, "",
        fmt::format("the seqno goes from {} to {}: {}", context_.seqno.value, seqno.value, reason));
    context_.set_seqno(seqno);
    first_far_request_.reset();
    is_a_guess_ = false;
    second_guess_ = never;
    announcer_.dump_everywhere();
}

}  // namespace xbabel::babel
