#include "loading/program.hpp"

#include <bpf/bpf.h>
#include <sys/mman.h>
#include <xbabel.skel.h>

#include "loading/libbpf.hpp"

namespace xbabel::dataplane {
namespace {

xbabel_bpf* open_object() {
    log_libbpf_warnings();
    xbabel_bpf* object = xbabel_bpf__open();
    checked(object == nullptr ? -errno : 0, "open the embedded BPF object");
    return object;
}

std::array<bpf_map*, 7> shared_maps(const xbabel_bpf& object) {
    const auto& maps = object.maps;
    return {maps.xb_dst4,    maps.xb_dst6,          maps.xb_src4,   maps.xb_src6,
            maps.xb_devices, maps.xb_device_counts, maps.xb_reasons};
}

// Only one pair of programs is verified and loaded.
void choose_programs(xbabel_bpf& object, const FlowTable* flows) {
    const auto& programs = object.progs;
    for (bpf_program* each : {programs.xbabel_xdp, programs.xbabel_tc})
        bpf_program__set_autoload(each, flows == nullptr);
    for (bpf_program* each : {programs.xbabel_xdp_flow, programs.xbabel_tc_flow})
        bpf_program__set_autoload(each, flows != nullptr);
    if (flows == nullptr) {
        for (bpf_map* map : {object.maps.xb_flows, object.maps.xb_notes}) bpf_map__set_autocreate(map, false);
        return;
    }
    const FlowTable::Shared shared = flows->shared();
    checked(bpf_map__reuse_fd(object.maps.xb_flows, shared.table), "share the table of permits");
    checked(bpf_map__reuse_fd(object.maps.xb_notes, shared.notes), "share the learner's notes");
    object.rodata->flow_buckets = shared.buckets;
}

}  // namespace

Program::Program(const Options& options, std::uint32_t index_bytes, const FlowTable* flows,
                 const Program* predecessor)
    : object_(open_object(), xbabel_bpf__destroy), offloads_(flows != nullptr) {
    choose_programs(*object_, flows);
    const auto& maps = object_->maps;
    // A trie takes memory for its entries alone, so it has its final size from the start.
    for (bpf_map* map : {maps.xb_dst4, maps.xb_dst6, maps.xb_src4, maps.xb_src6}) {
        checked(bpf_map__set_max_entries(map, options.trie_entries), "size the tries");
    }
    if (predecessor != nullptr) {
        const auto ours = shared_maps(*object_);
        const auto theirs = shared_maps(*predecessor->object_);
        for (std::size_t i = 0; i < ours.size(); ++i) {
            checked(bpf_map__reuse_fd(ours[i], bpf_map__fd(theirs[i])), "share a BPF map");
        }
    }
    // The verifier wants room for a node of any size at the highest offset that the mask lets through.
    constexpr std::uint32_t margin = 4096;
    checked(bpf_map__set_value_size(maps.xb_index, index_bytes + margin), "size the index");
    object_->rodata->index_mask = index_bytes - XB_NODE_ALIGNMENT;
    checked(xbabel_bpf__load(object_.get()), "load the BPF programs");

    state_ = &object_->bss->state;
    void* memory =
        mmap(nullptr, index_bytes, PROT_READ | PROT_WRITE, MAP_SHARED, bpf_map__fd(maps.xb_index), 0);
    checked(memory == MAP_FAILED ? -errno : 0, "map the index into memory");
    index_ = {static_cast<std::byte*>(memory), index_bytes};
}

Program::~Program() { munmap(index_.data(), index_.size()); }

Programs Program::descriptors() const {
    const auto& programs = object_->progs;
    return {bpf_program__fd(offloads_ ? programs.xbabel_xdp_flow : programs.xbabel_xdp),
            bpf_program__fd(offloads_ ? programs.xbabel_tc_flow : programs.xbabel_tc)};
}

int Program::trie(XbFamily family, bool of_destinations) const {
    const auto& maps = object_->maps;
    if (of_destinations) return bpf_map__fd(family == XB_IPV4 ? maps.xb_dst4 : maps.xb_dst6);
    return bpf_map__fd(family == XB_IPV4 ? maps.xb_src4 : maps.xb_src6);
}

int Program::devices() const { return bpf_map__fd(object_->maps.xb_devices); }
int Program::device_counters() const { return bpf_map__fd(object_->maps.xb_device_counts); }
int Program::reason_counters() const { return bpf_map__fd(object_->maps.xb_reasons); }

XbRequest Program::ask(XbRequest request) const {
    return run_with(bpf_program__fd(object_->progs.xbabel_control), request);
}

}  // namespace xbabel::dataplane
