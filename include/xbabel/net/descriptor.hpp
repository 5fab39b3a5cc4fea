// Ownership of a file descriptor.
#pragma once

#include <unistd.h>

#include <utility>

namespace xbabel::net {

class Descriptor {
public:
    Descriptor() = default;
    // A negative number, as a failed call returns it, gives an empty descriptor.
    explicit Descriptor(int fd) : fd_(fd < 0 ? -1 : fd) {}
    Descriptor(Descriptor&& other) noexcept : fd_(other.release()) {}
    Descriptor& operator=(Descriptor&& other) noexcept {
        Descriptor taken(std::move(other));
        std::swap(fd_, taken.fd_);
        return *this;
    }
    ~Descriptor() {
        if (fd_ >= 0) ::close(fd_);
    }

    int get() const { return fd_; }
    int release() { return std::exchange(fd_, -1); }
    explicit operator bool() const { return fd_ >= 0; }

private:
    int fd_ = -1;
};

}  // namespace xbabel::net
