// What the hook files share.
#pragma once

#include <cstdint>
#include <optional>
#include <vector>

namespace xbabel::dataplane {

// BPF_TCX_INGRESS and BPF_TCX_EGRESS of Linux 6.6, which Debian 12's headers lack.
constexpr int tcx_ingress = 46;
constexpr int tcx_egress = 47;

std::uint32_t id_of_program(int program);
// In the order in which they run. Nothing on a kernel without tcx.
std::optional<std::vector<std::uint32_t>> tcx_programs(std::uint32_t ifindex, int attach_type);

}  // namespace xbabel::dataplane
