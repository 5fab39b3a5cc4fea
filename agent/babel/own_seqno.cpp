#include "own_seqno.hpp"

#include "policy.hpp"

namespace xbabel::babel {
namespace {

// Time for a new neighbour to find the link usable too, and to take in the dump.
constexpr Duration settling_time = 1s;

}  // namespace

// RFC 8966 §3.8.1.2 allows one step for a single request. A gap that a later request still shows is real.
void OwnSeqno::on_request(Seqno wanted) {
    const Time now = context_.now;
    if (wanted - context_.seqno > 1) {
        if (!first_far_request_ || now > *first_far_request_ + 1min) {
            first_far_request_ = now;
        } else if (now >= *first_far_request_ + settling_time) {
            jump_to(wanted);
            return;
        }
    }
    context_.set_seqno(context_.seqno + 1);
}

// Going no further than the echo keeps two routers with one id from outbidding each other for ever.
void OwnSeqno::on_echo(Seqno seqno) {
    if (seqno.is_newer_than(context_.seqno)) jump_to(seqno);
}

// The seqno that the neighbour remembers is somewhere in the half of the circle that lies ahead. This goes to
// the far end of that half, less a margin that keeps later seqnos newer than the ones already announced.
void OwnSeqno::on_retraction(const Neighbour& neighbour, const net::PrefixPair& pair) {
    constexpr int almost_half = 0x8000 - 64;
    if (pair == sample_ && tested_.contains(neighbour.key) && has_sample())
        jump_to(context_.seqno + almost_half);
}

// Every router understands a plain IPv6 route.
void OwnSeqno::note_local(const net::PrefixPair& pair) {
    if (next_test_ == never) return;
    const auto rank = [](const net::PrefixPair& candidate) {
        return std::pair(!candidate.is_source_specific(), candidate.family() == net::Family::ipv6);
    };
    if (sample_ && has_sample() && rank(pair) <= rank(*sample_)) return;
    sample_ = pair;
    tested_.clear();
}

void OwnSeqno::advance() {
    const Time now = context_.now;
    if (now < next_test_) return;
    next_test_ = now + settling_time / 2;
    if (now > context_.started + 2 * source_lifetime || context_.phase != Phase::running) {
        next_test_ = never;
        tested_.clear();
        return;
    }
    if (!sample_ || !has_sample()) return;
    const net::PrefixPair pair = *sample_;
    for (auto& [ifindex, interface] : interfaces_) {
        if (export_penalty(context_, pair, interface, context_.id).is_infinite()) continue;
        for (const auto& [address, neighbour] : interface.neighbours) {
            if (neighbour->usable_since > now - settling_time || !tested_.insert(neighbour->key).second)
                continue;
            announcer_.reply(interface, pair);
            announcer_.request(interface, address, wire::RouteRequest{pair});
        }
    }
}

void OwnSeqno::jump_to(Seqno seqno) {
    context_.report(
        Event::Kind::seqno_recovered, "",
        fmt::format("neighbours seem to remember a newer seqno of this router-id; going from {} to {}",
                    context_.seqno.value, seqno.value));
    context_.set_seqno(seqno);
    first_far_request_.reset();
    next_test_ = never;
    tested_.clear();
    announcer_.dump_everywhere();
}

bool OwnSeqno::has_sample() const {
    const Node* node = sample_ ? routes_.find(*sample_) : nullptr;
    return node != nullptr && node->second.state == State::local;
}

}  // namespace xbabel::babel
