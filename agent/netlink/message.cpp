#include <linux/netfilter/nfnetlink.h>
#include <netinet/in.h>
#include <netlink/attr.h>
#include <netlink/msg.h>

#include <stdexcept>
#include <system_error>

#include "xbabel/net/text.hpp"
#include "xbabel/netlink/message.hpp"

namespace xbabel::netlink {
namespace {

void require_room(bool fitted) {
    if (!fitted) throw std::length_error("a netlink request does not fit in one page");
}

Bytes value_bytes(const nlattr* attribute) {
    return {static_cast<const std::uint8_t*>(nla_data(attribute)),
            static_cast<std::size_t>(nla_len(attribute))};
}

}  // namespace

std::uint8_t af_of(net::Family family) { return family == net::Family::ipv4 ? AF_INET : AF_INET6; }

std::optional<net::Family> family_of(unsigned af) {
    if (af == AF_INET) return net::Family::ipv4;
    if (af == AF_INET6) return net::Family::ipv6;
    return std::nullopt;
}

Bytes payload_of(const nlmsghdr& message) {
    return {static_cast<const std::uint8_t*>(nlmsg_data(&message)),
            static_cast<std::size_t>(nlmsg_datalen(&message))};
}

std::optional<Bytes> AttributeList::find(int type) const {
    const nlattr* found =
        nla_find(reinterpret_cast<const nlattr*>(bytes_.data()), static_cast<int>(bytes_.size()), type);
    if (found == nullptr) return std::nullopt;
    return value_bytes(found);
}

std::optional<net::Address> AttributeList::address(int type, net::Family family) const {
    const auto value = find(type);
    if (!value || value->size() != net::address_bits(family) / 8) return std::nullopt;
    return net::Address(family, *value);
}

std::string AttributeList::text(int type) const {
    const Bytes value = find(type).value_or(Bytes{});
    return {value.begin(), std::find(value.begin(), value.end(), 0)};
}

void AttributeList::for_each(const std::function<void(int, Bytes)>& visit) const {
    int left = static_cast<int>(bytes_.size());
    for (const auto* each = reinterpret_cast<const nlattr*>(bytes_.data()); nla_ok(each, left) != 0;
         each = nla_next(each, &left)) {
        visit(nla_type(each), value_bytes(each));
    }
}

Message::Message(int type, int flags)
    : message_(nlmsg_alloc_simple(type, flags | NLM_F_REQUEST), nlmsg_free) {
    if (!message_) throw std::bad_alloc();
}

Message& Message::put_text(int type, const std::string& text) {
    require_room(nla_put_string(message_.get(), type, text.c_str()) == 0);
    return *this;
}

Message& Message::put_bytes(int type, Bytes value) {
    require_room(nla_put(message_.get(), type, static_cast<int>(value.size()), value.data()) == 0);
    return *this;
}

Message& Message::nest(int type, const std::function<void()>& fill) {
    nlattr* start = nla_nest_start(message_.get(), type | NLA_F_NESTED);
    require_room(start != nullptr);
    fill();
    require_room(nla_nest_end(message_.get(), start) == 0);
    return *this;
}

Message& Message::append(Bytes bytes) {
    if (bytes.empty()) return *this;
    void* room = nlmsg_reserve(message_.get(), bytes.size(), NLMSG_ALIGNTO);
    require_room(room != nullptr);
    std::memcpy(room, bytes.data(), bytes.size());
    return *this;
}

nlmsghdr& Message::header() { return *nlmsg_hdr(message_.get()); }

Bytes Message::bytes() const {
    const nlmsghdr* start = nlmsg_hdr(message_.get());
    return {reinterpret_cast<const std::uint8_t*>(start), start->nlmsg_len};
}

std::string Outcome::to_string() const {
    const std::string name = std::generic_category().message(error);
    return detail.empty() ? name : fmt::format("{} ({})", net::printable(detail), name);
}

Outcome outcome_of(const nlmsghdr& message) {
    Outcome outcome{-header_of<int>(message)};
    if ((message.nlmsg_flags & NLM_F_ACK_TLVS) == 0) return outcome;
    std::size_t skip = sizeof(int);
    if (message.nlmsg_type == NLMSG_ERROR) {
        const bool capped = (message.nlmsg_flags & NLM_F_CAPPED) != 0;
        skip += capped ? sizeof(nlmsghdr) : NLMSG_ALIGN(header_of<nlmsgerr>(message).msg.nlmsg_len);
    }
    const Bytes payload = payload_of(message);
    if (skip < payload.size()) outcome.detail = AttributeList(payload.subspan(skip)).text(NLMSGERR_ATTR_MSG);
    return outcome;
}

std::optional<std::uint32_t> AttributeList::big_endian(int type) const {
    const auto value = get<std::uint32_t>(type);
    return value ? std::optional(ntohl(*value)) : std::nullopt;
}

Message netfilter_request(int subsystem, int type, std::uint8_t family) {
    return {subsystem << 8 | type, 0, nfgenmsg{.nfgen_family = family}};
}

}  // namespace xbabel::netlink
