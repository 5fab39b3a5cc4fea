#include "lifecycle/seqno_recovery.hpp"

namespace xbabel::babel {

// RFC 8966 §3.8.1.2 lets one request raise the seqno by one. If a request that comes a second or more later
// is still far ahead, the network really does remember a newer seqno, and single steps would take too long.
void SeqnoRecovery::on_request(Seqno wanted) {
    const Time now = context_.now();
    if (wanted - context_.identity.seqno() > 1) {
        if (!first_far_request_ || now > *first_far_request_ + 1min) {
            first_far_request_ = now;
        } else if (now >= *first_far_request_ + 1s) {
            jump_to(wanted, "other routers keep asking for a newer seqno");
            return;
        }
    }
    context_.identity.set_seqno(context_.identity.seqno() + 1);
}

// The seqno goes to the echoed one and not past it. Otherwise two routers with the same id would raise each
// other's seqno for ever.
void SeqnoRecovery::on_echo(Seqno seqno) {
    if (seqno.is_newer_than(context_.identity.seqno()))
        jump_to(seqno, "a neighbour knows a newer seqno of this router-id");
}

void SeqnoRecovery::advance(const InterfaceTable& interfaces) {
    if (!is_a_guess_) return;
    if (second_guess_ <= context_.now()) {
        // Seqnos compare within half of their range. Staying 64 short of that keeps the next few seqnos newer
        // than the first guess too, for the routers that accepted it.
        constexpr int almost_half = 0x8000 - 64;
        jump_to(context_.identity.seqno() + almost_half, "no seqno was saved for this router-id");
        return;
    }
    if (second_guess_ != never || routes_.sizes().local() == 0) return;
    for (const auto& [ifindex, interface] : interfaces) {
        const auto is_usable = [](const auto& item) { return item.second->cost.is_finite(); };
        if (std::ranges::none_of(interface.neighbours, is_usable)) continue;
        second_guess_ = context_.now() + std::max<Duration>(3s, 3 * interface.settings().hello_interval);
    }
}

void SeqnoRecovery::jump_to(Seqno seqno, std::string_view reason) {
    context_.reporter.log(Event::Kind::seqno_recovered, "",
                          fmt::format("the seqno goes from {} to {}: {}", context_.identity.seqno().value,
                                      seqno.value, reason));
    context_.identity.set_seqno(seqno);
    first_far_request_.reset();
    is_a_guess_ = false;
    second_guess_ = never;
    updates_.dump_everywhere();
}

}  // namespace xbabel::babel
