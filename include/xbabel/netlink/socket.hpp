// Netlink sockets: one kind receives the kernel's notifications, and the other asks it.
#pragma once

#include <initializer_list>

#include "xbabel/netlink/message.hpp"

struct nl_sock;

namespace xbabel::netlink {

// Constructors throw std::system_error.
class Socket {
public:
    int fd() const;

protected:
    explicit Socket(int protocol);
    // The next message, valid until the next call. Null, with errno set, when nothing could be read.
    const nlmsghdr* receive(int flags);
    Outcome transmit(Bytes bytes) const;
    bool has_buffered() const { return offset_ < size_; }
    void drop_buffered() { offset_ = size_; }

private:
    std::unique_ptr<nl_sock, void (*)(nl_sock*)> socket_;
    std::vector<std::uint8_t> buffer_;
    std::size_t offset_ = 0;
    std::size_t size_ = 0;
};

// Receives notifications, and never blocks.
class EventSocket : public Socket {
public:
    struct ReadResult {
        bool more = false;        // the limit was reached: call again without waiting for the descriptor
        bool overflowed = false;  // events were lost, and all that were queued are discarded: dump again
    };

    EventSocket(int protocol, std::initializer_list<int> groups, int buffer_bytes = 8 << 20);

    void join(int group);
    // The answers come among the events, in the order in which all happened.
    Outcome start_dump(Message message, std::uint32_t sequence);
    ReadResult read(const MessageHandler& handle, std::size_t limit = 1024);
    // Reads all that is queued. True if events were lost.
    bool drain(const MessageHandler& handle);
    // Whether read() would find an event, or that some were lost.
    bool has_unread() const;
};

// Asks the kernel, which answers at once. A handler must not use the socket that calls it.
class RequestSocket : public Socket {
public:
    explicit RequestSocket(int protocol = NETLINK_ROUTE);

    // Waits for the acknowledgement. Any replies before it go to `handle`.
    Outcome request(Message& message, const MessageHandler& handle = {});
    Outcome request(Message&& message, const MessageHandler& handle = {}) { return request(message, handle); }

    // Sends requests that ask for no acknowledgement, in one call. `on_failure` gets the sequence number of
    // each that fails. The result is a failure of the whole, or the loss of some answers.
    Outcome send_batch(Bytes requests, const std::function<void(std::uint32_t, const Outcome&)>& on_failure);

    // A dump that a concurrent change made inconsistent is repeated a few times, each after a call of
    // `restart`, and then fails with EINTR.
    Outcome dump(Message message, const MessageHandler& handle, const std::function<void()>& restart = {});

    // A dump in slices, for large tables. continue_dump gives nothing until the dump has ended, and EINTR for
    // an inconsistent one. The socket serves nothing else meanwhile.
    Outcome start_dump(Message& message);
    std::optional<Outcome> continue_dump(const MessageHandler& handle, std::size_t limit);

private:
    Outcome send(Message& message, int flags);

    std::uint32_t sequence_ = 0;
    bool interrupted_ = false;
};

}  // namespace xbabel::netlink
