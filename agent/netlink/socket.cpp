#include "xbabel/netlink/socket.hpp"

#include <netlink/msg.h>
#include <netlink/netlink.h>
#include <netlink/socket.h>
#include <poll.h>

#include <cerrno>
#include <limits>
#include <system_error>

#include "xbabel/net/socket_option.hpp"

namespace xbabel::netlink {
namespace {

// The kernel fills a dump's datagrams up to 32 KiB.
constexpr std::size_t datagram_bytes = 32 << 10;
constexpr int dump_attempts = 8;
constexpr int request_buffer_bytes = 1 << 20;

}  // namespace

Socket::Socket(int protocol) : socket_(nl_socket_alloc(), nl_socket_free), buffer_(datagram_bytes) {
    if (!socket_) throw std::bad_alloc();
    if (const int result = nl_connect(socket_.get(), protocol); result < 0) {
        throw std::system_error(result == -NLE_PROTO_MISMATCH ? EPROTONOSUPPORT : errno,
                                std::generic_category(),
                                fmt::format("cannot open a netlink socket of protocol {}", protocol));
    }
    // Until it has seen a large buffer, the kernel makes a dump's datagrams of one page. An IPv6 dump ends
    // without an error at a route that does not fit.
    const nlmsghdr nothing{sizeof(nlmsghdr), NLMSG_NOOP, NLM_F_REQUEST | NLM_F_ACK};
    if (protocol == NETLINK_ROUTE && transmit(bytes_of(nothing))) receive(MSG_DONTWAIT);
}

int Socket::fd() const { return nl_socket_get_fd(socket_.get()); }

// nl_recv would allocate for each datagram, and it reports an overflow as a lack of memory.
const nlmsghdr* Socket::receive(int flags) {
    while (true) {
        if (has_buffered()) {
            const auto* message = reinterpret_cast<const nlmsghdr*>(buffer_.data() + offset_);
            if (nlmsg_ok(message, static_cast<int>(size_ - offset_)) != 0) {
                offset_ += NLMSG_ALIGN(message->nlmsg_len);
                return message;
            }
            drop_buffered();
        }
        sockaddr_nl sender{};
        socklen_t sender_size = sizeof(sender);
        const ssize_t size = ::recvfrom(fd(), buffer_.data(), buffer_.size(), flags | MSG_TRUNC,
                                        reinterpret_cast<sockaddr*>(&sender), &sender_size);
        if (size < 0 && errno == EINTR) continue;
        if (size < 0) return nullptr;
        if (static_cast<std::size_t>(size) > buffer_.size()) {
            buffer_.resize(static_cast<std::size_t>(size));
            errno = ENOBUFS;
            return nullptr;
        }
        offset_ = 0;
        size_ = sender.nl_pid == 0 ? static_cast<std::size_t>(size) : 0;
    }
}

Outcome Socket::transmit(Bytes bytes) const {
    return {::send(fd(), bytes.data(), bytes.size(), 0) < 0 ? errno : 0};
}

EventSocket::EventSocket(int protocol, std::initializer_list<int> groups, int buffer_bytes)
    : Socket(protocol) {
    net::set_receive_buffer(fd(), buffer_bytes);
    for (const int group : groups) join(group);
}

void EventSocket::join(int group) {
    if (!net::set_socket_option(fd(), SOL_NETLINK, NETLINK_ADD_MEMBERSHIP, group)) return;
    throw std::system_error(errno, std::generic_category(), "cannot subscribe to the kernel's events");
}

Outcome EventSocket::start_dump(Message message, std::uint32_t sequence) {
    message.header().nlmsg_flags |= NLM_F_DUMP;
    message.header().nlmsg_seq = sequence;
    return transmit(message.bytes());
}

EventSocket::ReadResult EventSocket::read(const MessageHandler& handle, std::size_t limit) {
    for (std::size_t count = 0; count < limit; ++count) {
        if (const nlmsghdr* message = receive(MSG_DONTWAIT)) {
            handle(*message);
        } else if (errno == ENOBUFS) {
            // What is still queued is older than the dump that follows. The kernel queues nothing more
            // until the queue is empty, so this ends.
            while (receive(MSG_DONTWAIT) != nullptr) drop_buffered();
            return {.more = errno == ENOBUFS, .overflowed = true};
        } else {
            return {};
        }
    }
    return {.more = true};
}

bool EventSocket::drain(const MessageHandler& handle) {
    return read(handle, std::numeric_limits<std::size_t>::max()).overflowed;
}

bool EventSocket::has_unread() const {
    pollfd events{.fd = fd(), .events = POLLIN};
    return has_buffered() || ::poll(&events, 1, 0) > 0;
}

RequestSocket::RequestSocket(int protocol) : Socket(protocol) {
    net::set_socket_option(fd(), SOL_NETLINK, NETLINK_EXT_ACK, 1);
    net::set_socket_option(fd(), SOL_NETLINK, NETLINK_CAP_ACK, 1);
    // Makes the kernel apply the filters in a dump request.
    net::set_socket_option(fd(), SOL_NETLINK, NETLINK_GET_STRICT_CHK, 1);
    // libnl asks for 32 KiB, which a batch of requests or of their errors would overrun.
    net::set_receive_buffer(fd(), request_buffer_bytes);
    net::set_send_buffer(fd(), request_buffer_bytes);
}

Outcome RequestSocket::send(Message& message, int flags) {
    message.header().nlmsg_flags |= flags;
    message.header().nlmsg_seq = ++sequence_;
    interrupted_ = false;
    return transmit(message.bytes());
}

// The kernel has worked through the batch when send() returns.
Outcome RequestSocket::send_batch(Bytes requests,
                                  const std::function<void(std::uint32_t, const Outcome&)>& on_failure) {
    if (requests.size() > request_buffer_bytes / 2)
        net::set_send_buffer(fd(), static_cast<int>(requests.size()) + 4096);
    Outcome whole = transmit(requests);
    for (const nlmsghdr* reply = nullptr; (reply = receive(MSG_DONTWAIT)) != nullptr || errno == ENOBUFS;) {
        if (reply == nullptr) {
            whole = {ENOBUFS};
        } else if (const Outcome outcome = outcome_of(*reply); reply->nlmsg_type == NLMSG_ERROR && !outcome) {
            on_failure(reply->nlmsg_seq, outcome);
        }
    }
    return whole;
}

Outcome RequestSocket::request(Message& message, const MessageHandler& handle) {
    if (Outcome sent = send(message, NLM_F_ACK); !sent) return sent;
    return continue_dump(handle, std::numeric_limits<std::size_t>::max()).value_or(Outcome{EMSGSIZE});
}

Outcome RequestSocket::start_dump(Message& message) { return send(message, NLM_F_DUMP); }

std::optional<Outcome> RequestSocket::continue_dump(const MessageHandler& handle, std::size_t limit) {
    for (std::size_t count = 0; count < limit; ++count) {
        const nlmsghdr* message = receive(0);
        if (message == nullptr) return Outcome{errno};
        if (message->nlmsg_seq != sequence_) continue;
        if ((message->nlmsg_flags & NLM_F_DUMP_INTR) != 0) interrupted_ = true;
        if (message->nlmsg_type == NLMSG_DONE || message->nlmsg_type == NLMSG_ERROR) {
            Outcome outcome = outcome_of(*message);
            if (outcome && interrupted_) outcome.error = EINTR;
            return outcome;
        }
        if (handle) handle(*message);
    }
    return std::nullopt;
}

Outcome RequestSocket::dump(Message message, const MessageHandler& handle,
                            const std::function<void()>& restart) {
    Outcome outcome{EINTR};
    for (int attempt = 0; attempt < dump_attempts && outcome.error == EINTR; ++attempt) {
        if (attempt > 0 && restart) restart();
        if (Outcome sent = start_dump(message); !sent) return sent;
        outcome = continue_dump(handle, std::numeric_limits<std::size_t>::max()).value_or(Outcome{EMSGSIZE});
    }
    return outcome;
}

}  // namespace xbabel::netlink
