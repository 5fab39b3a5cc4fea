#include "permits.hpp"

#include <netinet/in.h>
#include <sys/mman.h>

#include <cstring>

#include "failure.hpp"
#include "program.hpp"
#include "sharing.hpp"

namespace xbabel::dataplane {
namespace {

template <typename T>
T read_shared(T& value) {
    return std::atomic_ref(value).load(std::memory_order_acquire);
}

std::uint32_t generation_in(__u64 validity) {
    return static_cast<std::uint32_t>(validity >> XB_GENERATION_AT);
}

bool replace_validity(XbPermit& permit, __u64 expected, __u64 value) {
    return std::atomic_ref(permit.validity).compare_exchange_strong(expected, value);
}

net::Address address_in(std::uint8_t family, const __u32* words) {
    const bool ipv4 = family == XB_IPV4;
    return {ipv4 ? net::Family::ipv4 : net::Family::ipv6,
            std::span(reinterpret_cast<const std::uint8_t*>(words), ipv4 ? 4 : 16)};
}

XbTuple stored_tuple(const net::Tuple& tuple) {
    XbTuple stored{
        .src_port = htons(tuple.src_port), .dst_port = htons(tuple.dst_port), .protocol = tuple.protocol};
    std::memcpy(stored.src, tuple.src.bytes().data(), tuple.src.bytes().size());
    std::memcpy(stored.dst, tuple.dst.bytes().data(), tuple.dst.bytes().size());
    return stored;
}

}  // namespace

net::Tuple tuple_of(const XbTuple& stored) {
    return {address_in(stored.family, stored.src), address_in(stored.family, stored.dst),
            ntohs(stored.src_port), ntohs(stored.dst_port), stored.protocol};
}

std::size_t Permits::bytes_for(std::uint32_t buckets) {
    return sizeof(XbFlowState) +
           buckets * (sizeof(XbBucket) + XB_WAYS * (sizeof(XbPermit) + sizeof(XbPermitDetails)));
}

Permits::Permits(int map, std::uint32_t buckets) {
    void* memory = mmap(nullptr, bytes_for(buckets), PROT_READ | PROT_WRITE, MAP_SHARED, map, 0);
    checked(memory == MAP_FAILED ? -errno : 0, "map the table of permits into memory");
    state_ = static_cast<XbFlowState*>(memory);
    buckets_ = {reinterpret_cast<XbBucket*>(state_ + 1), buckets};
    permits_ = {reinterpret_cast<XbPermit*>(buckets_.data() + buckets), buckets_.size() * XB_WAYS};
    details_ = {reinterpret_cast<XbPermitDetails*>(permits_.data() + permits_.size()), permits_.size()};
}

Permits::~Permits() { munmap(state_, bytes_for(buckets())); }

// The caller must find the validity unchanged afterwards, or the fields may be a mix of two permits.
Flow Permits::flow_at(std::size_t position) const {
    const XbPermit permit = permits_[position];
    const XbPermitDetails details = details_[position];
    std::atomic_thread_fence(std::memory_order_acquire);
    const auto address = [&](std::size_t i) {
        return address_in(permit.family, permit.family == XB_IPV4 ? &permit.ipv4[i] : details.ipv6[i]);
    };
    const auto tuple = [&](std::size_t i) {
        return net::Tuple{address(i), address(i + 1), ntohs(permit.ports[i]), ntohs(permit.ports[i + 1]),
                          permit.protocol};
    };
    return {.arriving = tuple(0),
            .leaving = tuple(2),
            .ingress = permit.ingress,
            .egress = permit.egress,
            .mark = permit.leaving_mark,
            .packets = details.earlier_packets + permit.packets,
            .bytes = details.earlier_bytes + permit.bytes};
}

void Permits::revoke(const net::Tuple& arriving) {
    const XbTuple stored = stored_tuple(arriving);
    const __u64 hash = xb_flow_hash(layout_of(arriving.src.family()), &stored, state_->seed);
    const std::size_t bucket = hash % buckets_.size();
    for (std::size_t way = 0; way < XB_WAYS; ++way) {
        if (read_shared(buckets_[bucket].tags[way]) != xb_flow_tag(hash)) continue;
        const std::size_t position = bucket * XB_WAYS + way;
        const __u64 validity = read_shared(permits_[position].validity);
        if (generation_in(validity) < XB_FIRST_GENERATION || flow_at(position).arriving != arriving) continue;
        replace_validity(permits_[position], validity, xb_validity(XB_REVOKED, validity));
    }
}

std::uint32_t Permits::expire(std::uint32_t first, std::uint32_t end, std::uint64_t jiffies,
                              std::vector<net::Tuple>& idle_tcp) {
    constexpr unsigned generation_bits = 64 - XB_GENERATION_AT;
    std::uint32_t in_use = 0;
    for (std::size_t position = std::size_t{first} * XB_WAYS; position < std::size_t{end} * XB_WAYS;
         ++position) {
        __u16& tag = buckets_[position / XB_WAYS].tags[position % XB_WAYS];
        if (read_shared(tag) == 0) continue;
        XbPermit& permit = permits_[position];
        const __u64 validity = read_shared(permit.validity);
        const bool ended = static_cast<std::int64_t>((jiffies - validity) << generation_bits) > 0;
        if (!ended || generation_in(validity) == XB_BUSY ||
            !replace_validity(permit, validity, xb_validity(XB_BUSY, 0))) {
            ++in_use;
            continue;
        }
        if (permit.protocol == IPPROTO_TCP && (permit.flags & XB_HAS_ENTRY) != 0 &&
            generation_in(validity) != XB_CLOSED) {
            idle_tcp.push_back(flow_at(position).leaving.reversed());
        }
        publish(tag, 0);
        publish(permit.validity, 0);
    }
    return in_use;
}

void Permits::list(std::uint32_t bucket, std::vector<Flow>& flows) const {
    const std::uint32_t generation = state_->generation;
    for (std::size_t way = 0; way < XB_WAYS && generation != 0; ++way) {
        const std::size_t position = std::size_t{bucket} * XB_WAYS + way;
        // A second attempt gets past a renewal, which takes less than a microsecond.
        for (int attempt = 0; attempt < 2 && read_shared(buckets_[bucket].tags[way]) != 0; ++attempt) {
            const __u64 validity = read_shared(permits_[position].validity);
            const Flow flow = flow_at(position);
            if (generation_in(validity) != generation || read_shared(permits_[position].validity) != validity)
                continue;
            flows.push_back(flow);
            break;
        }
    }
}

}  // namespace xbabel::dataplane
