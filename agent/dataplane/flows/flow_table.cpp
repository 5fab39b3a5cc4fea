#include "xbabel/dataplane/flow_table.hpp"

#include <learner.skel.h>
#include <linux/netfilter/nf_conntrack_common.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <numeric>
#include <random>

#include "counting.hpp"
#include "flows/permits.hpp"
#include "loading/libbpf.hpp"
#include "loading/sharing.hpp"
#include "xbabel/net/descriptor.hpp"

namespace xbabel::dataplane {
namespace {

static_assert(Approval::refusals_a_family == XB_BLOCKERS);

// A pass over the table takes this many ticks.
constexpr std::uint32_t ticks_a_pass = 4;

// These are label values of a metric, in the order of XbResult.
constexpr std::array<std::string_view, XB_RESULTS> result_names = {
    "granted", "rule", "not_established", "needs_kernel", "waiting", "table_full"};

using LearnerObject = std::unique_ptr<learner_bpf, void (*)(learner_bpf*)>;

LearnerObject load_learner(std::uint32_t buckets) {
    if (::access("/sys/kernel/btf/vmlinux", R_OK) != 0) {
        throw std::system_error(
            errno, std::generic_category(),
            "cannot read /sys/kernel/btf/vmlinux (it needs CONFIG_DEBUG_INFO_BTF, and /sys mounted)");
    }
    log_libbpf_warnings();
    LearnerObject object(learner_bpf__open(), learner_bpf__destroy);
    checked(object ? 0 : -errno, "open the embedded learner");
    checked(bpf_map__set_value_size(object->maps.xb_flows,
                                    static_cast<std::uint32_t>(Permits::bytes_for(buckets))),
            "size the table of permits");
    object->rodata->flow_buckets = buckets;
    checked(learner_bpf__load(object.get()), "load the learner");
    return object;
}

XbFlowClock read_clock(const learner_bpf& object) {
    return run_with(bpf_program__fd(object.progs.xbabel_clock), XbFlowClock{});
}

// A negative result makes libbpf stop reading.
int on_entry_to_sign(void* context, void* data, std::size_t /*size*/) {
    auto& tuples = *static_cast<std::vector<net::Tuple>*>(context);
    tuples.push_back(tuple_of(*static_cast<const XbTuple*>(data)));
    return tuples.size() < FlowTable::most_to_sign ? 0 : -EAGAIN;
}

std::uint32_t buckets_for(std::uint32_t flows) {
    return std::bit_ceil(std::max<std::uint32_t>(flows, XB_WAYS)) / XB_WAYS;
}

}  // namespace

FlowTable::FlowTable(std::uint32_t flows)
    : object_(load_learner(buckets_for(flows))),
      permits_(std::make_unique<Permits>(bpf_map__fd(object_->maps.xb_flows), buckets_for(flows))),
      ring_(ring_buffer__new(fd(), on_entry_to_sign, &to_sign_, nullptr), ring_buffer__free),
      generation_(XB_FIRST_GENERATION) {
    checked(ring_ ? 0 : -errno, "read the learner's ring buffer");
    if (read_clock(*object_).can_read == 0)
        throw std::system_error(EPERM, std::generic_category(),
                                "BPF programs cannot read the kernel's memory");
    std::random_device entropy;
    permits_->state().seed = std::uint64_t{entropy()} << 32U | entropy();
    permits_->state().lease = jiffies_in(lease);
}

void FlowTable::renew_approval() const {
    publish(permits_->state().approved_until, read_clock(*object_).jiffies + permits_->state().lease);
}

void FlowTable::next_generation() {
    if (++generation_ > XB_LAST_GENERATION) generation_ = XB_FIRST_GENERATION;
    publish(permits_->state().generation, generation_);
}

FlowTable::~FlowTable() { withdraw_approval(); }

FlowTable::Shared FlowTable::shared() const {
    return {bpf_map__fd(object_->maps.xb_flows), bpf_map__fd(object_->maps.xb_notes), permits_->buckets()};
}

int FlowTable::learner() const { return bpf_program__fd(object_->progs.xbabel_learner); }
int FlowTable::fd() const { return bpf_map__fd(object_->maps.xb_to_sign); }
std::uint32_t FlowTable::capacity() const { return permits_->capacity(); }
std::uint32_t FlowTable::commits() const { return read_clock(*object_).commits; }

// A packet in flight may see a mix of two approvals, but its permit then belongs to the generation that has
// ended.
void FlowTable::approve(const Approval& approval) {
    withdraw_approval();
    XbFlowState& state = permits_->state();
    std::ranges::transform(approval.refusals, std::begin(state.blockers),
                           [](const Approval::Refusal& refusal) {
                               return XbBlocker{refusal.mark_mask, refusal.mark, refusal.tcp, refusal.udp};
                           });
    state.needs_entry[XB_IPV4] = approval.ipv4_needs_entry;
    state.needs_entry[XB_IPV6] = approval.ipv6_needs_entry;
    state.watches_marks[XB_IPV4] = approval.ipv4_watches_marks;
    state.watches_marks[XB_IPV6] = approval.ipv6_watches_marks;
    state.required_mark = approval.required_mark;

    const int devices = bpf_map__fd(object_->maps.xb_flow_devices);
    for (const std::uint32_t index : std::exchange(interfaces_, {})) bpf_map_delete_elem(devices, &index);
    for (const auto& [index, interface] : approval.interfaces) {
        constexpr std::array<__u32, 3> statuses = {0, IPS_NAT_MASK, ~0U};  // in the order of EntryUse
        const XbFlowDevice device{interface.arriving, interface.leaving,
                                  statuses.at(static_cast<std::size_t>(interface.reads))};
        // The map has room for more than the table of devices. An interface that is left out gets no permits.
        if (bpf_map_update_elem(devices, &index, &device, BPF_ANY) == 0) interfaces_.push_back(index);
    }
    renew_approval();
    publish(state.approved_commits, approval.commits);
    next_generation();
}

void FlowTable::withdraw_approval() { publish(permits_->state().generation, 0); }

void FlowTable::begin_generation() {
    if (permits_->state().generation != 0 && !is_outdated()) next_generation();
}

bool FlowTable::is_outdated() const {
    XbFlowState& state = permits_->state();
    return state.generation != 0 && std::atomic_ref(state.outdated).load() == state.generation;
}

void FlowTable::revoke(const net::Tuple& arriving) { permits_->revoke(arriving); }

std::vector<IdleConnection> FlowTable::tick() {
    renew_approval();
    const std::uint32_t slice = next_slice_++ % ticks_a_pass;
    const std::uint32_t end = permits_->end();
    return permits_->age(end * slice / ticks_a_pass, end * (slice + 1) / ticks_a_pass);
}

std::vector<IdleConnection> FlowTable::unfinished() const { return permits_->unfinished(); }

void FlowTable::pin(const std::filesystem::path& path) const { bpf_obj_pin(shared().table, path.c_str()); }

std::optional<std::vector<IdleConnection>> FlowTable::take_over(const std::filesystem::path& path) {
    const net::Descriptor map(bpf_obj_get(path.c_str()));
    if (!map) return {};
    ::unlink(path.c_str());
    const auto info = object_info<bpf_map_info>(map.get());
    for (std::uint32_t buckets = 1; Permits::bytes_for(buckets) <= info.value_size; buckets *= 2) {
        if (Permits::bytes_for(buckets) == info.value_size) return Permits(map.get(), buckets).unfinished();
    }
    return {};
}

std::vector<net::Tuple> FlowTable::take_entries_to_sign() {
    ring_buffer__consume(ring_.get());
    return std::exchange(to_sign_, {});
}

std::optional<std::uint32_t> FlowTable::list(std::uint32_t from, std::vector<Flow>& flows) const {
    constexpr std::uint32_t most_positions = 8192;
    constexpr std::size_t enough_flows = 256;
    const std::uint32_t end = std::min(from + most_positions, permits_->end());
    for (const std::size_t before = flows.size(); from < end && flows.size() - before < enough_flows;
         ++from) {
        if (const auto flow = permits_->current_flow(from)) flows.push_back(*flow);
    }
    return from < permits_->end() ? std::optional(from) : std::nullopt;
}

std::uint64_t FlowTable::used() const { return permits_->used(); }

std::map<std::string_view, std::uint64_t> FlowTable::results_of(const FlowTable* table) {
    std::map<std::string_view, std::uint64_t> results;
    for (std::uint32_t result = 0; result < XB_RESULTS; ++result) {
        std::vector<std::uint64_t> counts;
        if (table != nullptr)
            counts = read_for_each_cpu<std::uint64_t>(bpf_map__fd(table->object_->maps.xb_results), result);
        results[result_names[result]] = std::reduce(counts.begin(), counts.end());
    }
    return results;
}

}  // namespace xbabel::dataplane
