// Encodes typed messages into the body of one packet, with the compression of RFC 8966 §4.5.
#pragma once

#include "xbabel/babel/tlv.hpp"

namespace xbabel::babel::wire {

class Builder {
public:
    Builder(std::size_t capacity, const net::Address& sender) : capacity_(capacity) {
        state_.ipv6_hop = sender;
    }

    // False, with nothing changed, if the TLV does not fit.
    bool add(const Tlv& tlv);
    void pad_to_capacity();

    std::size_t room() const { return capacity_ - body_.size(); }
    Bytes body() const { return body_; }

private:
    // What the receiver's parser will hold after the TLVs so far.
    struct State {
        std::optional<RouterId> origin;
        std::optional<net::Address> ipv4_hop;
        std::optional<net::Address> ipv6_hop;
        std::optional<net::Prefix> ipv6_prefix;
    };

    void write(const AckRequest& request);
    void write(const Ack& ack);
    void write(const Hello& hello);
    void write(const Ihu& ihu);
    void write(const Update& update);
    void write(const WildcardRetraction& retraction);
    void write(const RouteRequest& request);
    void write(const SeqnoRequest& request);
    void set_origin(const RouterId& origin);
    void set_next_hop(const net::Address& address);

    std::size_t capacity_;
    Buffer body_;
    State state_;
};

}  // namespace xbabel::babel::wire
