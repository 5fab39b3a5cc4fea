// The expressions that read or set something of the packet, its connection or its route.
#include "expression.hpp"

namespace xbabel::firewall {
namespace {

class Loading : public Expression {
public:
    bool translate(const std::string& name) {
        static constexpr Form<Loading> forms[] = {
            {"payload", &Loading::payload, NFTA_PAYLOAD_CSUM_FLAGS},
            {"meta", &Loading::meta, NFTA_META_SREG},
            {"ct", &Loading::conntrack, NFTA_CT_SREG},
            {"exthdr", &Loading::extension_header, NFTA_EXTHDR_SREG},
            {"fib", &Loading::fib, NFTA_FIB_FLAGS},
            {"rt", &Loading::route, NFTA_RT_KEY},
            {"numgen", &Loading::number_generator, NFTA_NG_OFFSET},
        };
        return translate_by(forms, name);
    }

private:
    // A value that varies, and that some packets lack, which ends the rule for them.
    void load_varying(Operand to, const char* subject) {
        add(step::Match{subject});
        add(step::Load{to, Field::varying, 0, subject});
    }

    void payload() {
        if (attributes_.has(NFTA_PAYLOAD_SREG)) return add(step::Effect{"edits packets"});
        const Operand to = operand(NFTA_PAYLOAD_DREG, number(NFTA_PAYLOAD_LEN));
        const std::uint32_t offset = number(NFTA_PAYLOAD_OFFSET);
        switch (number(NFTA_PAYLOAD_BASE)) {
            case NFT_PAYLOAD_NETWORK_HEADER:
                return add(step::Load{to, Field::network_header, offset});
            case NFT_PAYLOAD_TRANSPORT_HEADER:
                return add(step::Load{to, Field::transport_header, offset});
            case NFT_PAYLOAD_LL_HEADER:
                return load_varying(to, "the link-layer header");
            default:
                return load_varying(to, "the payload");
        }
    }

    void meta() {
        const std::uint32_t key = number(NFTA_META_KEY);
        if (attributes_.has(NFTA_META_SREG)) {
            if (key == NFT_META_MARK) return add(step::SetMark{operand(NFTA_META_SREG, 4)});
            if (key == NFT_META_NFTRACE) return add(step::Effect{"traces packets"});
            return add(step::Effect{key == NFT_META_PRIORITY ? "sets the priority" : "edits packets"});
        }
        const auto load = [&](Field field, std::size_t bytes = 4, const char* subject = nullptr) {
            add(step::Load{operand(NFTA_META_DREG, bytes), field, 0, subject});
        };
        switch (key) {
            case NFT_META_PROTOCOL:
                return load(Field::ethertype);
            case NFT_META_NFPROTO:
                return load(Field::family);
            case NFT_META_L4PROTO:
                return load(Field::protocol);
            case NFT_META_PKTTYPE:
                return load(Field::packet_type);
            case NFT_META_MARK:
                return load(Field::packet_mark);
            case NFT_META_IIF:
                return load(Field::arriving_index);
            case NFT_META_OIF:
                return load(Field::leaving_index);
            case NFT_META_IIFNAME:
                return load(Field::arriving_name, 16);
            case NFT_META_OIFNAME:
                return load(Field::leaving_name, 16);
            case NFT_META_IIFTYPE:
            case NFT_META_OIFTYPE:
            case NFT_META_SECPATH:
                add(step::Match{});
                return load(Field::fixed);
            case NFT_META_IIFKIND:
            case NFT_META_OIFKIND:
            case NFT_META_BRI_IIFNAME:
            case NFT_META_BRI_OIFNAME:
                add(step::Match{});
                return load(Field::fixed, 16);
            case NFT_META_RTCLASSID:
                add(step::Match{});
                return load(Field::route_property);
            case NFT_META_LEN:
                return load(Field::varying, 4, "the packet's length");
            case NFT_META_PRANDOM:
                return load(Field::varying, 4, "chance");
            case NFT_META_TIME_NS:
                return load(Field::varying, 8, "the time");
            case NFT_META_TIME_DAY:
            case NFT_META_TIME_HOUR:
                return load(Field::varying, 4, "the time");
            case NFT_META_IIFGROUP:
            case NFT_META_OIFGROUP:
                return load_varying(operand(NFTA_META_DREG, 4), "an interface's group");
            default:
                require(key < NFT_META_SDIFNAME);
                return load_varying(operand(NFTA_META_DREG, 4), "metadata that can differ between packets");
        }
    }

    void conntrack() {
        rule_.uses_conntrack = true;
        const std::uint32_t key = number(NFTA_CT_KEY);
        if (attributes_.has(NFTA_CT_SREG)) {
            if (key == NFT_CT_MARK) return add(step::SetMark{operand(NFTA_CT_SREG, 4), true});
            return add(step::Effect{key == NFT_CT_ZONE ? "sets a conntrack zone" : "changes the connection"});
        }
        const auto load = [&](Field field, std::size_t bytes = 4) {
            add(step::Load{operand(NFTA_CT_DREG, bytes), field});
        };
        switch (key) {
            case NFT_CT_STATE:
                return load(Field::connection_state);
            case NFT_CT_STATUS:
                return load(Field::connection_status);
            case NFT_CT_MARK:
                return load(Field::connection_mark);
            case NFT_CT_DIRECTION:
            case NFT_CT_L3PROTOCOL:
            case NFT_CT_PROTOCOL:
            case NFT_CT_PROTO_SRC:
            case NFT_CT_PROTO_DST:
            case NFT_CT_ZONE:
            case NFT_CT_ID:
                return load(Field::connection_property);
            case NFT_CT_SRC_IP:
            case NFT_CT_DST_IP:
                add(step::Match{});
                return load(Field::connection_property);
            case NFT_CT_SRC_IP6:
            case NFT_CT_DST_IP6:
            case NFT_CT_HELPER:
                add(step::Match{});
                return load(Field::connection_property, 16);
            case NFT_CT_SRC:
            case NFT_CT_DST:
                return load_address_of_either_length();
            case NFT_CT_LABELS:
                return load_varying(operand(NFTA_CT_DREG, 16), "the connection's labels");
            case NFT_CT_PKTS:
            case NFT_CT_BYTES:
            case NFT_CT_AVGPKT:
                add(reading_of_counters());
                return load(Field::connection_property, 8);
            default:
                require(key == NFT_CT_EXPIRATION || key == NFT_CT_SECMARK);
                return load_varying(operand(NFTA_CT_DREG, 4), "the connection's timeout or security mark");
        }
    }

    // These keys fill one register in an ip table, and four in any other.
    void load_address_of_either_length() {
        add(step::Load{operand(NFTA_CT_DREG, scope_.family() == NFPROTO_IPV4 ? 4 : 16),
                       Field::connection_property});
    }

    void require_constant(Field field, std::uint8_t value) {
        constexpr Operand spare{kernel_registers, 1};
        add(step::Load{spare, field});
        add(step::Compare{spare, {value}, {value}});
    }

    void extension_header() {
        const std::uint32_t kind = attributes_.big_endian(NFTA_EXTHDR_OP).value_or(NFT_EXTHDR_OP_IPV6);
        const auto type = required(attributes_.get<std::uint8_t>(NFTA_EXTHDR_TYPE));
        if (!attributes_.has(NFTA_EXTHDR_DREG)) {
            // RFC 9293 §3.2: the maximum segment size has a meaning in a SYN alone.
            constexpr std::uint8_t maximum_segment_size = 2;
            const bool clamps = kind == NFT_EXTHDR_OP_TCPOPT && type == maximum_segment_size &&
                                attributes_.has(NFTA_EXTHDR_SREG);
            require_constant(Field::protocol, IPPROTO_TCP);
            if (!clamps) add(step::Effect{"edits TCP options"});
            return;
        }
        const Operand to = operand(NFTA_EXTHDR_DREG, number(NFTA_EXTHDR_LEN));
        if (kind == NFT_EXTHDR_OP_TCPOPT) return load_varying(to, "TCP options");
        // The search for an IPv6 header also finds the transport header.
        const bool absent = kind == NFT_EXTHDR_OP_IPV4 ||
                            (kind == NFT_EXTHDR_OP_IPV6 && type != IPPROTO_TCP && type != IPPROTO_UDP);
        if (!absent) return load_varying(to, "the payload");
        if ((attributes_.big_endian(NFTA_EXTHDR_FLAGS).value_or(0) & NFT_EXTHDR_F_PRESENT) == 0) {
            return add(step::Mismatch{});
        }
        require_constant(Field::family, kind == NFT_EXTHDR_OP_IPV4 ? NFPROTO_IPV4 : NFPROTO_IPV6);
        add(step::Immediate{{to.first, 4}});
    }

    void fib() {
        const bool is_name = number(NFTA_FIB_RESULT) == NFT_FIB_RESULT_OIFNAME &&
                             (number(NFTA_FIB_FLAGS) & NFTA_FIB_F_PRESENT) == 0;
        add(step::Load{operand(NFTA_FIB_DREG, is_name ? 16 : 4), Field::route_property});
    }

    void route() {
        const std::uint32_t key = number(NFTA_RT_KEY);
        require(key <= NFT_RT_XFRM);
        const Operand to = operand(NFTA_RT_DREG, key == NFT_RT_NEXTHOP6 ? 16 : 4);
        add(step::Match{});
        add(key == NFT_RT_TCPMSS ? step::Load{to, Field::varying, 0, "the path's MTU"}
                                 : step::Load{to, Field::route_property});
    }

    void number_generator() {
        if (number(NFTA_NG_TYPE) != NFT_NG_RANDOM) add(step::Effect{"numbers packets"});
        add(step::Load{operand(NFTA_NG_DREG, 4), Field::varying, 0, "chance"});
    }
};

}  // namespace

bool translate_load(const std::string& name, const Expression& expression) {
    return Loading{expression}.translate(name);
}

}  // namespace xbabel::firewall
