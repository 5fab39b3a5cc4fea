// What the protocol takes from libcrypto: MACs and random bytes.
#pragma once

#include <functional>
#include <memory>

#include "xbabel/babel/tlv.hpp"

struct evp_mac_ctx_st;

namespace xbabel::babel::auth {

using Entropy = std::function<void(std::span<std::uint8_t>)>;

// Throws std::runtime_error if the system has no randomness to give.
void system_entropy(std::span<std::uint8_t> bytes);

// Takes the same time wherever the bytes differ.
bool equal_secretly(wire::Bytes a, wire::Bytes b);

class Mac {
public:
    // Throws std::runtime_error, naming the key's id, if libcrypto refuses the key or lacks the algorithm.
    explicit Mac(const Key& key);

    std::size_t size() const { return size_; }
    wire::Buffer compute(wire::Bytes pseudo_header, wire::Bytes packet) const;

private:
    using Handle = std::unique_ptr<evp_mac_ctx_st, void (*)(evp_mac_ctx_st*)>;

    std::size_t size_;
    Handle keyed_;
};

}  // namespace xbabel::babel::auth
