// A next hop, shared by all routes that use it.
#pragma once

#include <memory>
#include <utility>

#include "xbabel/net/address.hpp"

namespace xbabel::babel {

struct Neighbour;

// It keeps a lost neighbour in memory until those routes are removed.
struct Hop {
    std::uint32_t ifindex = 0;
    net::Address address;
    std::shared_ptr<Neighbour> neighbour;  // null for an adopted route
    std::uint32_t epoch = 0;

    bool leads_like(const Hop& other) const { return ifindex == other.ifindex && address == other.address; }
    // Whether the neighbour has gone, or has retracted everything, since a route with this hop was learnt.
    bool is_void() const;
};

// Shares a hop as std::shared_ptr would, in half the size. Each pair has two, and its row is aligned to four
// bytes only.
class [[gnu::packed, gnu::aligned(4)]] HopRef {
    struct Shared;

public:
    // Finds a hop again for as long as something else holds it. A hop has at most one.
    class Memo {
    public:
        Memo() = default;
        Memo(const Memo&) = delete;
        Memo& operator=(const Memo&) = delete;
        ~Memo() { forget(); }

        HopRef recall() const { return HopRef(shared_); }
        HopRef make(Hop hop);

    private:
        friend class HopRef;

        void forget();

        Shared* shared_ = nullptr;
    };

    HopRef() = default;
    HopRef(std::nullptr_t) {}
    explicit HopRef(Hop hop) : HopRef(new Shared{std::move(hop)}) {}
    HopRef(const HopRef& other) : HopRef(other.shared_) {}
    HopRef(HopRef && other) noexcept : shared_(other.shared_) { other.shared_ = nullptr; }
    HopRef& operator=(HopRef other) noexcept {
        Shared* old = shared_;  // std::swap cannot refer to a packed member
        shared_ = other.shared_;
        other.shared_ = old;
        return *this;
    }
    ~HopRef() {
        if (shared_ != nullptr && --shared_->references == 0) destroy();
    }

    const Hop* get() const { return shared_ == nullptr ? nullptr : &shared_->hop; }
    const Hop& operator*() const { return shared_->hop; }
    const Hop* operator->() const { return &shared_->hop; }

    friend bool operator==(const HopRef&, const HopRef&) = default;

private:
    struct Shared {
        Hop hop;
        std::size_t references = 0;
        Memo* memo = nullptr;
    };

    explicit HopRef(Shared * shared) : shared_(shared) {
        if (shared_ != nullptr) ++shared_->references;
    }
    void destroy();

    Shared* shared_ = nullptr;
};

}  // namespace xbabel::babel
