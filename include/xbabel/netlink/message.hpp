// Netlink messages and their attributes, as a thin RAII layer over libnl-3.
#pragma once

#include <linux/netlink.h>

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "xbabel/net/address.hpp"

struct nl_msg;

namespace xbabel::netlink {

using Bytes = std::span<const std::uint8_t>;
using MessageHandler = std::function<void(const nlmsghdr&)>;

// Between AF_INET or AF_INET6 and net::Family.
std::uint8_t af_of(net::Family family);
std::optional<net::Family> family_of(unsigned af);

template <typename T>
requires std::is_trivially_copyable_v<T> Bytes bytes_of(const T& value) {
    return {reinterpret_cast<const std::uint8_t*>(&value), sizeof(T)};
}

// The leading bytes as a T, zero-filled where there are too few.
template <typename T>
T value_of(Bytes bytes) {
    T value{};
    if (!bytes.empty()) std::memcpy(&value, bytes.data(), std::min(bytes.size(), sizeof(T)));
    return value;
}

Bytes payload_of(const nlmsghdr& message);

// The fixed header of a message, such as its rtmsg.
template <typename Header>
Header header_of(const nlmsghdr& message) {
    return value_of<Header>(payload_of(message));
}

// A view of a run of attributes.
class AttributeList {
public:
    AttributeList() = default;
    explicit AttributeList(Bytes bytes) : bytes_(bytes) {}

    template <typename Header>
    static AttributeList after(const nlmsghdr& message) {
        const Bytes payload = payload_of(message);
        return AttributeList(
            payload.subspan(std::min<std::size_t>(NLMSG_ALIGN(sizeof(Header)), payload.size())));
    }

    std::optional<Bytes> find(int type) const;
    bool has(int type) const { return find(type).has_value(); }

    template <typename T>
    std::optional<T> get(int type) const {
        const auto bytes = find(type);
        if (!bytes || bytes->size() < sizeof(T)) return std::nullopt;
        return value_of<T>(*bytes);
    }
    // As netfilter writes its numbers.
    std::optional<std::uint32_t> big_endian(int type) const;
    std::optional<net::Address> address(int type, net::Family family) const;
    // These two are empty when the attribute is absent.
    std::string text(int type) const;
    AttributeList nested(int type) const { return AttributeList(find(type).value_or(Bytes{})); }

    void for_each(const std::function<void(int type, Bytes value)>& visit) const;
    Bytes bytes() const { return bytes_; }

private:
    Bytes bytes_;
};

// A request of at most one page. Going past that throws std::length_error.
class Message {
public:
    // NLM_F_REQUEST is implied.
    template <typename Header>
    Message(int type, int flags, const Header& header) : Message(type, flags) {
        append(bytes_of(header));
    }

    template <typename T>
    Message& put(int type, const T& value) {
        return put_bytes(type, bytes_of(value));
    }
    Message& put(int type, const net::Address& address) { return put_bytes(type, address.bytes()); }
    Message& put_text(int type, const std::string& text);
    Message& put_bytes(int type, Bytes value);
    // What `fill` puts goes inside the attribute.
    Message& nest(int type, const std::function<void()>& fill);
    // Bytes that are already encoded, such as a run of attributes.
    Message& append(Bytes bytes);

    nlmsghdr& header();
    Bytes bytes() const;

private:
    Message(int type, int flags);

    std::unique_ptr<nl_msg, void (*)(nl_msg*)> message_;
};

Message netfilter_request(int subsystem, int type, std::uint8_t family = 0);

struct Outcome {
    int error = 0;       // an errno value; 0 for success
    std::string detail;  // the kernel's own words, if it gave any

    explicit operator bool() const { return error == 0; }
    std::string to_string() const;
};

// The outcome that an NLMSG_ERROR or NLMSG_DONE message carries.
Outcome outcome_of(const nlmsghdr& message);

}  // namespace xbabel::netlink
