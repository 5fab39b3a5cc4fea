// Loads the forwarding programs and keeps their maps equal to the FIB, the links and the neighbours.
#pragma once

#include <array>
#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <vector>

#include "xbabel/dataplane/flow_table.hpp"
#include "xbabel/dataplane/policy.hpp"
#include "xbabel/dataplane/settings.hpp"
#include "xbabel/fib/route.hpp"

namespace xbabel::dataplane {

// Whether the fast path takes a device's traffic. Every value after the first two leaves it to the kernel,
// and is the reason under which it is counted.
enum class Admission : std::uint8_t {
    accelerate,
    bypass_only,  // traffic between bypass_firewall prefixes; the rest counts as `firewall`
    firewall,
    policy_rule,
    ipsec,
    forwarding_off,
    disabled,     // by the configuration
    unsupported,  // a kind of link or a kernel setting that the fast path does not reproduce
    doubt,        // the kernel may have dropped routes through it
};

// What flow offload does with the TCP and UDP packets that the ingress admission leaves to the kernel.
enum class Offload : std::uint8_t {
    none,
    exempt,           // plain packets need no permit
    by_permit,        // and by the route that the FIB gives at that moment
    by_kernel_route,  // by a permit that also holds the next hop, as policy rules choose the route
};

struct DeviceFamily {
    Admission ingress = Admission::accelerate;
    Admission egress = Admission::accelerate;
    std::uint32_t mtu = 1500;
    // While the kernel may send ICMP redirects, it gets the packets that leave by the device they came in on.
    bool sends_redirects = true;
    Offload offload = Offload::none;
    bool may_translate = false;  // NAT is in place, so uRPF cannot know the source of a reply

    // Whether the fast path takes any of the packets that arrive.
    bool is_open() const { return ingress <= Admission::bypass_only || offload != Offload::none; }

    friend bool operator==(const DeviceFamily&, const DeviceFamily&) = default;
};

// A link. Packets that come from or go to a link that is no device are the kernel's.
struct Device {
    std::uint32_t ifindex = 0;
    std::optional<net::MacAddress> mac;  // none on a device without a link header
    bool running = true;
    bool bridge = false;
    bool xdp_receive = true;    // otherwise XDP leaves all to tc, whose filters must see it first
    bool xdp_transmit = false;  // XDP may send here, past the qdisc
    bool tc_attached = true;    // tc sees what XDP leaves, so XDP does not count it
    DeviceFamily ipv4;
    DeviceFamily ipv6;
    Urpf urpf = Urpf::off;  // drops and counts, whatever the admission
    // The kernel's own IPv4 check; failures go to the kernel. Without an IPv4 address on the link, Linux
    // treats loose as strict.
    Urpf rp_filter = Urpf::off;
    bool checks_source_by_mark = false;  // src_valid_mark
    bool keeps_priority = false;         // the type of service does not set it
    bool takes_priority_tags = true;     // a frame with VLAN 0 is this link's own

    const DeviceFamily& of(net::Family family) const { return family == net::Family::ipv4 ? ipv4 : ipv6; }

    friend bool operator==(const Device&, const Device&) = default;
};

struct NeighbourAddress {
    std::uint32_t ifindex = 0;
    net::Address address;

    friend auto operator<=>(const NeighbourAddress&, const NeighbourAddress&) = default;
};

// Descriptors that the Dataplane owns. The tc program is direct-action, for ingress, and ends with
// TC_ACT_UNSPEC (TCX_NEXT) when it neither forwards nor drops.
struct Programs {
    int xdp = -1;
    int tc = -1;
    int learner = -1;  // the FlowTable's, for the egress, where a hook is to have it
};

struct DeviceCounters {
    std::uint32_t ifindex = 0;
    std::uint64_t xdp_packets = 0;  // forwarded out of this device
    std::uint64_t tc_packets = 0;
    std::uint64_t bytes = 0;       // of those packets, from the IP header on
    std::uint64_t urpf_drops = 0;  // of packets that came in here
};

struct ReasonCounter {
    std::string_view reason;  // a snake_case word, fit for a label
    std::uint64_t packets = 0;
};

// Sums over all CPUs. They only rise; a device's counters leave with it.
struct Counters {
    std::vector<DeviceCounters> devices;
    std::vector<ReasonCounter> passed;  // handed to the kernel; every reason is always listed
    // XDP found no device to send to. The packet went on to tc or the kernel, unedited.
    std::uint64_t failed_redirects = 0;
    std::uint64_t by_helper = 0;  // forwarded packets whose route came from bpf_fib_lookup
};

struct MapUsage {
    std::string_view map;  // a snake_case word, fit for a label
    std::uint64_t used = 0;
    std::uint64_t limit = 0;
};

// A UDP packet, as far as its route can depend on it.
struct MapQuery {
    net::Address dst;
    net::Address src;
    std::uint32_t iif = 0;  // zero for a link that no rule names
    std::uint32_t mark = 0;
    std::uint16_t src_port = 0;
    std::uint16_t dst_port = 0;
};

// What the loaded maps answer. The admission of the ingress device is left out of it.
struct MapLookup {
    bool by_helper = false;   // the action is bpf_fib_lookup's, which is asked only with an `iif`
    bool for_helper = false;  // the packet is one that the helper may be asked about
    std::uint32_t table = 0;  // that has the route, if the index found one
    fib::Action action;
    std::optional<net::MacAddress> mac;  // of the gateway or the host, once resolved
    std::string_view reason;             // why the kernel would get the packet; empty if it is accelerated
    bool indexed = false;                // the stride index answered, without the tries
    bool consistent = true;              // the tries alone give no other answer, or are behind and give none
};

// A destination of a mirrored table.
struct MirrorKey {
    std::uint32_t table = main_table;
    net::Prefix dst;

    friend auto operator<=>(const MirrorKey&, const MirrorKey&) = default;
};

// Past a limit, the packets concerned are the kernel's or take the slower tries. None is misrouted.
struct Options {
    std::uint32_t trie_entries = 8'000'000;       // in each of the four tries
    std::uint32_t next_hops = 65'535;             // gateways and resolved hosts; also the most possible
    std::uint32_t index_bytes = 256U << 20U;      // a power of two, also the most possible; 0 for no index
    std::uint32_t first_index_bytes = 1U << 20U;  // a power of two
    // While wide nodes would take less than this, the index packs none: it stays in the cache anyway.
    std::uint32_t small_index_bytes = 512U << 10U;
    // How long a packet may still be reading what was just unlinked.
    std::chrono::milliseconds grace = std::chrono::seconds(1);
    // How long the index leaves the waste of its edits before it compacts.
    std::chrono::milliseconds compaction_delay = std::chrono::seconds(5);
};

inline constexpr std::chrono::seconds lease_time{30};

// Every change is in the maps when its call returns.
class Dataplane {
public:
    // Throws std::system_error, with the cause and the remedy, if the programs cannot be loaded. Nothing is
    // forwarded or dropped before the first renew_lease(). `flows` is as for set_flow_table().
    explicit Dataplane(const Options& options = {}, const FlowTable* flows = nullptr);
    // Attached programs go on forwarding until their lease ends.
    ~Dataplane();

    Programs programs() const;
    // When the index grows, new programs take over. `swap` must put them on every hook, and must not call
    // back into this object. It runs inside any call that changes the maps. After it the old programs leave
    // everything to the kernel.
    void on_new_programs(std::function<void(Programs)> swap);

    // Replaces the programs by ones that use this table, which must outlive its use here, or by ones without
    // flow offload. Throws std::system_error, and then the old programs stay.
    void set_flow_table(const FlowTable* flows);

    void update(const fib::Destination& destination, std::uint32_t table = main_table);
    // For a table other than main, which no rule may name any more.
    void drop_table(std::uint32_t table);
    // Until this is called, the main table alone decides.
    void set_policy(net::Family family, const Policy& policy);
    RouteTraits traits(net::Family family) const;

    // Goes round the mirrored routes, one a call. Of a destination with several sources it takes any one.
    std::optional<net::PrefixPair> next_route();
    // Leaves the table's longest match for `dst` to the kernel, until it is restored or updated.
    std::optional<MirrorKey> withhold(std::uint32_t table, const net::Address& dst);
    bool is_withheld(const MirrorKey& key) const;
    void restore(const MirrorKey& key);

    // False if there is no room for the device.
    bool set_device(const Device& device);
    // Also forgets the device's neighbours.
    void remove_device(std::uint32_t ifindex);
    void set_neighbour(const NeighbourAddress& neighbour, const net::MacAddress& mac);
    void remove_neighbour(const NeighbourAddress& neighbour);
    void set_bypass(std::span<const net::Prefix> prefixes);

    // Reclaims, retries and grows, a slice at a time. Call it after a batch of changes and about once a
    // second. True if more work is ready.
    bool maintain();
    void renew_lease(std::chrono::milliseconds time = lease_time);
    // At once, and without a call that could fail.
    void end_lease();

    // Those to which a packet was forwarded since the last call.
    std::vector<NeighbourAddress> take_used_neighbours();
    // Those that routes name, on Ethernet devices, and that have no MAC.
    std::vector<NeighbourAddress> unresolved_gateways() const;
    Counters counters() const;
    std::vector<MapUsage> usage() const;
    MapLookup explain(const MapQuery& query) const;
    MapLookup explain(const net::Address& dst, const net::Address& src) const { return explain({dst, src}); }

private:
    struct Impl;
    std::unique_ptr<Impl> impl_;
};

}  // namespace xbabel::dataplane
