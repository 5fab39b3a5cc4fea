// One loaded copy of the BPF object, with its shared memory mapped.
#pragma once

#include <memory>
#include <span>

#include "xbabel/dataplane/dataplane.hpp"
#include "xbabel/dataplane/layout.h"

struct xbabel_bpf;

namespace xbabel::dataplane {

constexpr XbFamily layout_of(net::Family family) { return family == net::Family::ipv4 ? XB_IPV4 : XB_IPV6; }

inline std::uint64_t word_of(const std::optional<net::MacAddress>& mac) {
    XbMac stored{};
    if (!mac) return stored.word;
    std::ranges::copy(*mac, std::begin(stored.bytes));
    stored.present = 1;
    return stored.word;
}

inline std::uint16_t stored_mtu(std::uint32_t mtu) {
    return static_cast<std::uint16_t>(std::min(mtu, 0xffffU));
}

class Program {
public:
    // The state and the index start empty. All other maps are shared with `predecessor`, if there is one.
    Program(const Options& options, std::uint32_t index_bytes, const FlowTable* flows,
            const Program* predecessor);
    Program(const Program&) = delete;
    Program& operator=(const Program&) = delete;
    ~Program();

    Programs descriptors() const;
    XbState& state() const { return *state_; }
    std::span<std::byte> index() const { return index_; }

    int trie(XbFamily family, bool of_destinations) const;
    int devices() const;
    int device_counters() const;
    int reason_counters() const;

    // Runs the control program.
    XbRequest ask(XbRequest request) const;

private:
    std::unique_ptr<xbabel_bpf, void (*)(xbabel_bpf*)> object_;
    bool offloads_;
    XbState* state_ = nullptr;
    std::span<std::byte> index_;
};

}  // namespace xbabel::dataplane
