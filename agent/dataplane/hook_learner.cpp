// The learner's place on the tc egress. Its tcx link is not pinned, as it is of no use without the agent.
#include "hook_classic.hpp"
#include "hook_link.hpp"

namespace xbabel::dataplane {

void Hook::attach_learner(int program, const ClassicFilters& filters) {
    learner_link_.verify();
    if (program < 0) return detach_learner(filters);
    if (tcx_programs(ifindex_, tcx_egress)) {
        state_.learner_error = learner_link_.run(program);
    } else if (filters.has_qdisc ? !filters.has_egress_side : classic_handle_ == 0) {
        // An `ingress` qdisc would take the filter, and run it on arriving packets.
        state_.learner_error = EOPNOTSUPP;
    } else if (filters.own_learner == id_of_program(program)) {
        state_.learner_error = 0;
    } else if (state_.learner_error == 0 || std::chrono::steady_clock::now() >= learner_not_before_) {
        state_.learner_error =
            ClassicPlace(ifindex_, ClassicFilters::own_base_handle, BPF_TC_EGRESS).put(program);
        learner_not_before_ = std::chrono::steady_clock::now() + classic_repair_delay;
    }
    state_.learner = state_.learner_error == 0;
}

void Hook::detach_learner(const ClassicFilters& filters) {
    learner_link_.detach();
    if (filters.own_learner != 0)
        ClassicPlace(ifindex_, ClassicFilters::own_base_handle, BPF_TC_EGRESS).remove();
    state_.learner = false;
    state_.learner_error = 0;
}

bool has_egress_programs(std::uint32_t ifindex, const Hook* own) {
    const std::uint32_t learner = own != nullptr ? own->learner_id() : 0;
    return std::ranges::any_of(tcx_programs(ifindex, tcx_egress).value_or(std::vector<std::uint32_t>{}),
                               [&](std::uint32_t id) { return id != learner; });
}

}  // namespace xbabel::dataplane
