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

}  // namespace

struct FlowTable::Impl {
    explicit Impl(std::uint32_t buckets)
        : object(load_learner(buckets)), permits(bpf_map__fd(object->maps.xb_flows), buckets) {}

    XbFlowClock read_clock() const {
        return run_with(bpf_program__fd(object->progs.xbabel_clock), XbFlowClock{});
    }

    void renew_approval() const {
        publish(permits.state().approved_until, read_clock().jiffies + permits.state().lease);
    }

    void begin_generation() {
        if (++generation > XB_LAST_GENERATION) generation = XB_FIRST_GENERATION;
        publish(permits.state().generation, generation);
    }

    // A negative result makes libbpf stop reading.
    static int on_entry_to_sign(void* context, void* data, std::size_t /*size*/) {
        auto& self = *static_cast<Impl*>(context);
        self.to_sign.push_back(tuple_of(*static_cast<const XbTuple*>(data)));
        return self.to_sign.size() < self.most_to_sign ? 0 : -EAGAIN;
    }

    LearnerObject object;
    Permits permits;
    std::unique_ptr<ring_buffer, void (*)(ring_buffer*)> ring{nullptr, ring_buffer__free};
    std::vector<net::Tuple> to_sign;
    std::size_t most_to_sign = 0;
    std::uint32_t generation = XB_FIRST_GENERATION;
    std::vector<std::uint32_t> interfaces;
    std::uint32_t next_slice = 0;
};

FlowTable::FlowTable(std::uint32_t flows)
    : impl_(std::make_unique<Impl>(std::bit_ceil(std::max<std::uint32_t>(flows, XB_WAYS)) / XB_WAYS)) {
    if (impl_->read_clock().can_read == 0) {
        throw std::system_error(EPERM, std::generic_category(),
                                "BPF programs cannot read the kernel's memory");
    }
    std::random_device entropy;
    impl_->permits.state().seed = std::uint64_t{entropy()} << 32U | entropy();
    impl_->permits.state().lease = jiffies_in(lease);
    impl_->ring.reset(ring_buffer__new(fd(), Impl::on_entry_to_sign, impl_.get(), nullptr));
    checked(impl_->ring ? 0 : -errno, "read the learner's ring buffer");
}

FlowTable::~FlowTable() { withdraw_approval(); }

FlowTable::Shared FlowTable::shared() const {
    return {bpf_map__fd(impl_->object->maps.xb_flows), bpf_map__fd(impl_->object->maps.xb_notes),
            impl_->permits.buckets()};
}

int FlowTable::learner() const { return bpf_program__fd(impl_->object->progs.xbabel_learner); }
int FlowTable::fd() const { return bpf_map__fd(impl_->object->maps.xb_to_sign); }
std::uint32_t FlowTable::capacity() const { return impl_->permits.capacity(); }
std::uint32_t FlowTable::commits() const { return impl_->read_clock().commits; }

// A packet in flight may see a mix of two approvals, but its permit then belongs to the generation that has
// ended.
void FlowTable::approve(const Approval& approval) {
    withdraw_approval();
    XbFlowState& state = impl_->permits.state();
    std::ranges::transform(approval.refusals, std::begin(state.blockers),
                           [](const Approval::Refusal& refusal) {
                               return XbBlocker{refusal.mark_mask, refusal.mark, refusal.tcp, refusal.udp};
                           });
    state.needs_entry[XB_IPV4] = approval.ipv4_needs_entry;
    state.needs_entry[XB_IPV6] = approval.ipv6_needs_entry;
    state.watches_marks[XB_IPV4] = approval.ipv4_watches_marks;
    state.watches_marks[XB_IPV6] = approval.ipv6_watches_marks;
    state.required_mark = approval.required_mark;

    const int devices = bpf_map__fd(impl_->object->maps.xb_flow_devices);
    for (const std::uint32_t index : std::exchange(impl_->interfaces, {}))
        bpf_map_delete_elem(devices, &index);
    for (const auto& [index, interface] : approval.interfaces) {
        constexpr std::array<__u32, 3> statuses = {0, IPS_NAT_MASK, ~0U};  // in the order of EntryUse
        const XbFlowDevice device{interface.arriving, interface.leaving,
                                  statuses.at(static_cast<std::size_t>(interface.reads))};
        // The map has room for more than the table of devices. An interface that is left out gets no permits.
        if (bpf_map_update_elem(devices, &index, &device, BPF_ANY) == 0) impl_->interfaces.push_back(index);
    }
    impl_->renew_approval();
    publish(state.approved_commits, approval.commits);
    impl_->begin_generation();
}

void FlowTable::withdraw_approval() { publish(impl_->permits.state().generation, 0); }

void FlowTable::begin_generation() {
    if (impl_->permits.state().generation != 0 && !is_outdated()) impl_->begin_generation();
}

bool FlowTable::is_outdated() const {
    XbFlowState& state = impl_->permits.state();
    return state.generation != 0 && std::atomic_ref(state.outdated).load() == state.generation;
}

void FlowTable::revoke(const net::Tuple& arriving) { impl_->permits.revoke(arriving); }

std::vector<IdleConnection> FlowTable::tick() {
    impl_->renew_approval();
    const std::uint32_t slice = impl_->next_slice++ % ticks_a_pass;
    const std::uint32_t end = impl_->permits.end();
    return impl_->permits.age(end * slice / ticks_a_pass, end * (slice + 1) / ticks_a_pass);
}

std::vector<IdleConnection> FlowTable::unfinished() const { return impl_->permits.unfinished(); }

void FlowTable::pin(const std::filesystem::path& path) const { bpf_obj_pin(shared().table, path.c_str()); }

std::optional<std::vector<IdleConnection>> FlowTable::take_over(const std::filesystem::path& path) {
    const net::Descriptor map(bpf_obj_get(path.c_str()));
    if (!map) return {};
    ::unlink(path.c_str());
    bpf_map_info info{};
    std::uint32_t size = sizeof(info);
    bpf_obj_get_info_by_fd(map.get(), &info, &size);
    for (std::uint32_t buckets = 1; Permits::bytes_for(buckets) <= info.value_size; buckets *= 2) {
        if (Permits::bytes_for(buckets) == info.value_size) return Permits(map.get(), buckets).unfinished();
    }
    return {};
}

std::vector<net::Tuple> FlowTable::take_entries_to_sign(std::size_t most) {
    impl_->most_to_sign = most;
    ring_buffer__consume(impl_->ring.get());
    return std::exchange(impl_->to_sign, {});
}

std::optional<std::uint32_t> FlowTable::list(std::uint32_t from, std::vector<Flow>& flows) const {
    constexpr std::uint32_t most_positions = 8192;
    constexpr std::size_t enough_flows = 256;
    const std::uint32_t end = std::min(from + most_positions, impl_->permits.end());
    for (const std::size_t before = flows.size(); from < end && flows.size() - before < enough_flows;
         ++from) {
        if (const auto flow = impl_->permits.current_flow(from)) flows.push_back(*flow);
    }
    return from < impl_->permits.end() ? std::optional(from) : std::nullopt;
}

std::uint64_t FlowTable::used() const { return impl_->permits.used(); }

std::map<std::string_view, std::uint64_t> FlowTable::results_of(const FlowTable* table) {
    std::map<std::string_view, std::uint64_t> results;
    for (std::uint32_t result = 0; result < XB_RESULTS; ++result) {
        std::vector<std::uint64_t> counts;
        if (table != nullptr)
            counts =
                read_for_each_cpu<std::uint64_t>(bpf_map__fd(table->impl_->object->maps.xb_results), result);
        results[result_names[result]] = std::reduce(counts.begin(), counts.end());
    }
    return results;
}

}  // namespace xbabel::dataplane
