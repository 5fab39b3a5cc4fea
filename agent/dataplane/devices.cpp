#include "devices.hpp"

#include <linux/if_ether.h>

#include "counting.hpp"

namespace xbabel::dataplane {
namespace {

XbReason reason_of(Admission admission) {
    constexpr std::array in_order = {XB_FORWARD,     XB_BYPASS_ONLY, XB_FIREWALL,
                                     XB_POLICY_RULE, XB_IPSEC,       XB_FORWARDING_OFF,
                                     XB_DISABLED,    XB_UNSUPPORTED, XB_DOUBT};
    return in_order.at(static_cast<std::size_t>(admission));
}

XbCheck check_of(Urpf urpf) {
    if (urpf == Urpf::off) return XB_CHECK_OFF;
    return urpf == Urpf::loose ? XB_CHECK_LOOSE : XB_CHECK_STRICT;
}

XbFlows flows_of(Offload offload) {
    constexpr std::array in_order = {XB_FLOWS_NONE, XB_FLOWS_EXEMPT, XB_FLOWS_BY_PERMIT,
                                     XB_FLOWS_BY_KERNEL_ROUTE};
    return in_order.at(static_cast<std::size_t>(offload));
}

XbReason egress_of(const Device& device, Admission admission, bool can_transmit) {
    if (!device.running) return XB_LINK_DOWN;
    const bool admitted = admission == Admission::accelerate || admission == Admission::bypass_only;
    return admitted && !can_transmit ? XB_NO_TRANSMIT : reason_of(admission);
}

void write_rules(XbDeviceRules& stored, const Device& device, const DeviceFamily& family) {
    publish(stored.mtu, stored_mtu(family.mtu));
    publish(stored.urpf, check_of(device.urpf));
    publish(stored.rp_filter, check_of(device.rp_filter));
    publish(stored.sends_redirects, family.sends_redirects ? 1 : 0);
    publish(stored.ingress, reason_of(family.ingress));
    publish(stored.egress[XB_XDP], egress_of(device, family.egress, device.xdp_transmit && device.mac));
    publish(stored.egress[XB_TC], egress_of(device, family.egress, true));
}

}  // namespace

std::optional<std::uint32_t> Devices::take_slot(std::uint32_t ifindex) {
    if (const auto found = slots_.find(ifindex); found != slots_.end()) return found->second;
    if (ifindex == 0 || slots_.size() >= limit) return std::nullopt;
    for (std::uint32_t probe = 0; probe < XB_DEVICE_PROBES; ++probe) {
        const std::uint32_t slot = (ifindex + probe) % XB_DEVICE_SLOTS;
        if (maps_.state().devices[slot].ifindex != 0 || Clock::now() < free_from_[slot]) continue;
        const auto zeros = zero_for_each_cpu<XbDeviceCounters>();
        checked(bpf_map_update_elem(maps_.program().device_counters(), &slot, zeros.data(), BPF_ANY),
                "reset a device's counters");
        slots_.emplace(ifindex, slot);
        return slot;
    }
    return std::nullopt;
}

bool Devices::set(const Device& device) {
    const auto slot = take_slot(device.ifindex);
    if (!slot) return false;
    // This fails if the device has just gone. The program then counts a failed redirect.
    if (device.xdp_transmit) bpf_map_update_elem(maps_.program().devices(), &*slot, &device.ifindex, BPF_ANY);

    XbDevice& stored = maps_.state().devices[*slot];
    publish(stored.mac.word, word_of(device.mac));
    publish(stored.link_header, device.mac ? ETH_HLEN : 0);
    publish(stored.xdp_receive, device.xdp_receive && device.mac ? 1 : 0);
    publish(stored.tc_attached, device.tc_attached ? 1 : 0);
    publish(stored.is_bridge, device.bridge ? 1 : 0);
    publish(stored.keeps_priority, device.keeps_priority ? 1 : 0);
    publish(stored.checks_source_by_mark, device.checks_source_by_mark ? 1 : 0);
    publish(stored.takes_priority_tags, device.takes_priority_tags ? 1 : 0);
    publish(stored.may_translate[XB_IPV4], device.ipv4.may_translate ? 1 : 0);
    publish(stored.may_translate[XB_IPV6], device.ipv6.may_translate ? 1 : 0);
    publish(stored.flows[XB_IPV4], flows_of(device.ipv4.offload));
    publish(stored.flows[XB_IPV6], flows_of(device.ipv6.offload));
    write_rules(stored.rules[XB_IPV4], device, device.ipv4);
    write_rules(stored.rules[XB_IPV6], device, device.ipv6);
    publish(stored.ifindex, device.ifindex);
    return true;
}

void Devices::remove(std::uint32_t ifindex) {
    const auto removed = slots_.extract(ifindex);
    if (removed.empty()) return;
    const std::uint32_t slot = removed.mapped();
    publish(maps_.state().devices[slot].ifindex, 0);
    bpf_map_delete_elem(maps_.program().devices(), &slot);
    free_from_[slot] = Clock::now() + maps_.options().grace;
}

const XbDevice* Devices::find(std::uint32_t ifindex) const {
    const auto found = slots_.find(ifindex);
    return found == slots_.end() ? nullptr : &maps_.state().devices[found->second];
}

std::vector<DeviceCounters> Devices::counters() const {
    std::vector<DeviceCounters> all;
    for (const auto& [ifindex, slot] : slots_) {
        DeviceCounters sum{ifindex};
        for (const auto& part :
             read_for_each_cpu<XbDeviceCounters>(maps_.program().device_counters(), slot)) {
            sum.xdp_packets += part.packets[XB_XDP];
            sum.tc_packets += part.packets[XB_TC];
            sum.bytes += part.bytes;
            sum.urpf_drops += part.urpf_drops;
        }
        all.push_back(sum);
    }
    return all;
}

}  // namespace xbabel::dataplane
