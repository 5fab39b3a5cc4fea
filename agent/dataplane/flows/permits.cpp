#include "flows/permits.hpp"

#include <netinet/in.h>
#include <sys/mman.h>

#include <algorithm>
#include <cstring>

#include "loading/libbpf.hpp"
#include "loading/program.hpp"
#include "loading/sharing.hpp"

namespace xbabel::dataplane {
namespace {

// In passes of 0.4 s without a packet. A pause must outlast a lease, or a steady flow would seem to have
// many.
constexpr unsigned passes_to_idle = 4;
// A permit keeps its place and its counters for this long, in case the flow resumes.
constexpr unsigned passes_to_release = 25;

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
           buckets *
               (sizeof(XbBucket) + XB_WAYS * (sizeof(XbPermit) + sizeof(XbPermitDetails) + sizeof(__u32)));
}

Permits::Permits(int map, std::uint32_t buckets) {
    void* memory = mmap(nullptr, bytes_for(buckets), PROT_READ | PROT_WRITE, MAP_SHARED, map, 0);
    checked(memory == MAP_FAILED ? -errno : 0, "map the table of permits into memory");
    state_ = static_cast<XbFlowState*>(memory);
    buckets_ = {reinterpret_cast<XbBucket*>(state_ + 1), buckets};
    permits_ = {reinterpret_cast<XbPermit*>(buckets_.data() + buckets), buckets_.size() * XB_WAYS};
    details_ = {reinterpret_cast<XbPermitDetails*>(permits_.data() + permits_.size()), permits_.size()};
    ring_ = {reinterpret_cast<__u32*>(details_.data() + details_.size()), permits_.size()};
    in_ring_.resize(permits_.size());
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

std::uint64_t Permits::hash_of(const net::Tuple& tuple) const {
    const XbTuple stored = stored_tuple(tuple);
    return xb_flow_hash(layout_of(tuple.src.family()), &stored, state_->seed);
}

std::uint32_t Permits::end() const { return static_cast<std::uint32_t>(read_shared(state_->fresh_taken)); }

std::uint64_t Permits::used() const { return end() - (state_->ring_given - read_shared(state_->ring_taken)); }

std::optional<std::uint32_t> Permits::find(const net::Tuple& arriving) const {
    const std::uint64_t hash = hash_of(arriving);
    for (__u32& way : buckets_[hash % buckets_.size()].ways) {
        const std::uint32_t position = read_shared(way) ^ xb_flow_tag(hash, capacity());
        if (position < capacity() && flow_at(position).arriving == arriving) return position;
    }
    return std::nullopt;
}

void Permits::revoke(const net::Tuple& arriving) {
    const auto position = find(arriving);
    if (!position) return;
    const __u64 validity = read_shared(permits_[*position].validity);
    if (generation_in(validity) >= XB_FIRST_GENERATION)
        replace_validity(permits_[*position], validity, xb_validity(XB_REVOKED, validity));
}

void Permits::note_taken() {
    for (const __u64 taken = read_shared(state_->ring_taken); ring_noted_ < taken; ++ring_noted_) {
        in_ring_[ring_[ring_noted_ % ring_.size()]] = false;
    }
}

// The learner fills a way before it writes the shortcut. So of a permit that comes meanwhile, either the way
// is seen here, or the exchange fails, or the shortcut is written after it.
void Permits::clear_shortcut(std::uint64_t hash, std::uint32_t position) {
    const std::atomic_ref shortcut(state_->shortcuts[hash % XB_SHORTCUTS]);
    __u64 seen = shortcut.load();
    if (seen != xb_shortcut(hash, capacity(), position) && seen != XB_OTHER_PERMITS) return;
    bool has_others = false;
    for (std::size_t bucket = hash % XB_SHORTCUTS % buckets_.size(); bucket < buckets_.size() && !has_others;
         bucket += XB_SHORTCUTS) {
        has_others = std::ranges::any_of(buckets_[bucket].ways, read_shared<__u32>);
    }
    shortcut.compare_exchange_strong(seen, has_others ? XB_OTHER_PERMITS : XB_NO_PERMITS);
}

void Permits::release(std::uint32_t position, const net::Tuple& arriving) {
    const std::uint64_t hash = hash_of(arriving);
    for (__u32& way : buckets_[hash % buckets_.size()].ways) {
        if (read_shared(way) == (xb_flow_tag(hash, capacity()) | position)) publish(way, 0);
    }
    clear_shortcut(hash, position);
    publish(permits_[position].validity, 0);
    in_ring_[position] = true;
    ring_[state_->ring_given % ring_.size()] = position;
    publish(state_->ring_given, state_->ring_given + 1);
}

// A reply arrives as it was sent, or through a bridge that has already translated its destination back.
std::optional<std::uint32_t> Permits::other_direction(std::uint32_t position) const {
    const Flow flow = flow_at(position);
    net::Tuple reply = flow.leaving.reversed();
    if (const auto found = find(reply)) return found;
    reply.dst = flow.arriving.src;
    reply.dst_port = flow.arriving.src_port;
    return find(reply);
}

void Permits::add_idle(std::uint32_t position, std::optional<std::uint32_t> other,
                       std::vector<IdleConnection>& connections) const {
    if ((permits_[position].flags & XB_HAS_ENTRY) == 0) return;
    IdleConnection connection{flow_at(position).leaving.reversed()};
    bool has_skipped = false;
    for (const auto each : {std::optional(position), other}) {
        if (!each) continue;
        has_skipped = has_skipped || permits_[*each].packets != 0;
        const XbSegments seen = details_[*each].segments;
        const auto has = [&](XbSegmentFlag flag) { return (seen.flags & flag) != 0; };
        if (has(XB_HEARD))
            connection.ends.push_back({seen.end, seen.ack, seen.repeats, has(XB_SENT_DATA),
                                       has(XB_ZERO_WINDOW), has(XB_RESET), has(XB_STRAY_RESET),
                                       has(XB_UNCONFIRMED), has(XB_OUTRAN)});
    }
    // A UDP entry is right again with each packet that the kernel sees.
    if (has_skipped || connection.tuple.protocol == IPPROTO_TCP) connections.push_back(std::move(connection));
}

std::vector<IdleConnection> Permits::age(std::uint32_t first, std::uint32_t end) {
    std::vector<IdleConnection> connections;
    note_taken();
    for (std::uint32_t position = first; position < end; ++position) {
        if (in_ring_[position]) continue;
        XbPermit& permit = permits_[position];
        const __u64 validity = read_shared(permit.validity);
        __u8 quiet = read_shared(permit.quiet);
        // The learner may just have taken a permit that still looks free.
        if (validity == 0 || generation_in(validity) == XB_BUSY ||
            !std::atomic_ref(permit.quiet).compare_exchange_strong(quiet, quiet + 1))
            continue;
        const bool is_closed = generation_in(validity) == XB_CLOSED;
        if (++quiet == passes_to_idle) {
            // Whichever direction was heard last reports the connection.
            const auto other = other_direction(position);
            if (!other || read_shared(permits_[*other].quiet) >= passes_to_idle)
                add_idle(position, other, connections);
        } else if (quiet == 1 && is_closed &&
                   (details_[position].segments.flags & (XB_RESET | XB_STRAY_RESET)) != 0) {
            add_idle(position, other_direction(position), connections);
        } else if (quiet > (is_closed ? passes_to_idle + 1 : passes_to_release) &&
                   replace_validity(permit, validity, xb_validity(XB_BUSY, 0))) {
            release(position, flow_at(position).arriving);
        }
    }
    return connections;
}

std::vector<IdleConnection> Permits::unfinished() const {
    std::vector<IdleConnection> connections;
    for (std::uint32_t position = 0; position < end(); ++position) {
        if (permits_[position].validity != 0 && permits_[position].quiet <= passes_to_idle)
            add_idle(position, other_direction(position), connections);
    }
    return connections;
}

// A second attempt gets past a renewal, which takes less than a microsecond.
std::optional<Flow> Permits::current_flow(std::uint32_t position) const {
    for (int attempt = 0; attempt < 2 && state_->generation != 0; ++attempt) {
        const __u64 validity = read_shared(permits_[position].validity);
        if (generation_in(validity) != state_->generation) continue;
        const Flow flow = flow_at(position);
        if (read_shared(permits_[position].validity) == validity) return flow;
    }
    return std::nullopt;
}

}  // namespace xbabel::dataplane
