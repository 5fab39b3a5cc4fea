// Loads the learner, and looks after the table of permits that it fills. flow_layout.h defines these words.
#pragma once

#include <array>
#include <chrono>
#include <filesystem>
#include <map>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "xbabel/net/tuple.hpp"

struct learner_bpf;
struct ring_buffer;

namespace xbabel::dataplane {

class Permits;

// Under which conditions the learner grants permits.
struct Approval {
    // Connections with this mark are refused if both of their interfaces name the refusal.
    struct Refusal {
        std::uint32_t mark_mask = 0;
        std::uint32_t mark = 0;
        bool tcp = true;
        bool udp = true;

        friend bool operator==(const Refusal&, const Refusal&) = default;
    };
    // Whose entries in the connection tracker are read as their packets leave.
    enum class EntryUse : std::uint8_t { none, translated, all };
    struct Interface {
        std::uint32_t arriving = 0;  // a bit for each refusal
        std::uint32_t leaving = 0;
        EntryUse reads = EntryUse::none;

        friend bool operator==(const Interface&, const Interface&) = default;
    };
    static constexpr std::size_t refusals_a_family = 16;

    std::array<Refusal, 2 * refusals_a_family> refusals;  // IPv4's, then IPv6's
    std::map<std::uint32_t, Interface> interfaces;        // nothing is learnt on others
    bool ipv4_needs_entry = true;                         // in the connection tracker
    bool ipv6_needs_entry = true;
    bool ipv4_watches_marks = true;  // a permit holds only while its connection's mark stays the same
    bool ipv6_watches_marks = true;
    std::uint32_t required_mark = 0;  // takes the place of the refusals
    std::uint32_t commits = 0;        // as FlowTable::commits() gave it before the rules were read

    friend bool operator==(const Approval&, const Approval&) = default;
};

struct Flow {
    net::Tuple arriving;
    net::Tuple leaving;
    std::uint32_t ingress = 0;
    std::uint32_t egress = 0;
    std::uint32_t mark = 0;
    std::uint64_t packets = 0;  // that the fast path forwarded
    std::uint64_t bytes = 0;
};

// What one end of a TCP connection has sent since its flow got a place in the table.
struct Segments {
    std::uint32_t end = 0;  // the highest sequence number
    std::uint32_t ack = 0;
    unsigned repeats = 0;  // segments in a row that raised neither
    bool sent_data = false;
    bool zero_window = false;  // in the last one
    bool reset = false;        // by a RST that follows its data
    bool stray_reset = false;  // by any other
    bool unconfirmed = false;  // the rules may have dropped the last one before the tracker saw it
    bool outran = false;       // some of its data has skipped the tracker
};

// A connection that has just fallen silent or been reset, after the connection tracker may have missed
// packets.
struct IdleConnection {
    net::Tuple tuple;            // of either direction, as the tracker has it
    std::vector<Segments> ends;  // of TCP: those of the two that have been heard
};

class FlowTable {
public:
    static constexpr std::chrono::seconds lease{1};
    // What the forwarding programs need in order to share the table.
    struct Shared {
        int table = -1;
        int notes = -1;
        std::uint32_t buckets = 0;
    };

    // `flows` is rounded up to a power of two. Throws std::system_error, with the cause and the remedy.
    explicit FlowTable(std::uint32_t flows);
    FlowTable(const FlowTable&) = delete;
    // Programs that stay attached leave every flow to the kernel from here on.
    ~FlowTable();

    Shared shared() const;
    int learner() const;
    std::uint32_t capacity() const;

    // A number that each commit to nftables changes. Older kernels alternate between two.
    std::uint32_t commits() const;
    // Each of these three ends all permits at once. The last keeps the approval, so that flows get new ones.
    void approve(const Approval& approval);
    void withdraw_approval();
    void begin_generation();
    // Whether a packet has seen a commit since the approval.
    bool is_outdated() const;
    void revoke(const net::Tuple& arriving);

    // Call ten times a second, or the approval lapses. Frees a share of the permits that are no longer used.
    std::vector<IdleConnection> tick();
    // The connections that tick() has yet to report, for when it will not be called again.
    std::vector<IdleConnection> unfinished() const;
    // Leaves the table for a successor. Without a BPF file system it does nothing.
    void pin(const std::filesystem::path& path) const;
    // The unfinished() of a predecessor's table, whose pin it removes. Nothing if there is none.
    static std::optional<std::vector<IdleConnection>> take_over(const std::filesystem::path& path);

    // Readable when there are TCP entries that must be signed.
    int fd() const;
    static constexpr std::size_t most_to_sign = 256;
    std::vector<net::Tuple> take_entries_to_sign();

    // Appends the flows of a slice of the table. Returns where to go on, or nothing at the end.
    std::optional<std::uint32_t> list(std::uint32_t from, std::vector<Flow>& flows) const;
    std::uint64_t used() const;
    // How often the learner came to each result, by a snake_case word. All are zero without a table.
    static std::map<std::string_view, std::uint64_t> results_of(const FlowTable* table);

private:
    void renew_approval() const;
    void next_generation();

    std::unique_ptr<learner_bpf, void (*)(learner_bpf*)> object_;
    std::unique_ptr<Permits> permits_;
    std::unique_ptr<ring_buffer, void (*)(ring_buffer*)> ring_;
    std::vector<net::Tuple> to_sign_;
    std::uint32_t generation_;
    std::vector<std::uint32_t> interfaces_;
    std::uint32_t next_slice_ = 0;
};

}  // namespace xbabel::dataplane
