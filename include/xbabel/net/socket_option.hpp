// Sets the options of any kind of socket.
#pragma once

#include <sys/socket.h>

#include <cerrno>
#include <system_error>

namespace xbabel::net {

template <typename T>
std::error_code set_socket_option(int fd, int level, int name, const T& value) {
    return {::setsockopt(fd, level, name, &value, sizeof(value)) == 0 ? 0 : errno, std::generic_category()};
}

// With CAP_NET_ADMIN a buffer may exceed the machine's limit. Without it, it gets as much as that allows.
inline void set_receive_buffer(int fd, int bytes) {
    if (set_socket_option(fd, SOL_SOCKET, SO_RCVBUFFORCE, bytes))
        set_socket_option(fd, SOL_SOCKET, SO_RCVBUF, bytes);
}

inline void set_send_buffer(int fd, int bytes) {
    if (set_socket_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, bytes))
        set_socket_option(fd, SOL_SOCKET, SO_SNDBUF, bytes);
}

}  // namespace xbabel::net
