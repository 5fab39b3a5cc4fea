#include "xbabel/dataplane/hook.hpp"

#include <algorithm>

#include "hooks/classic_place.hpp"

namespace xbabel::dataplane {

Hook::Hook(const Pins& pins, std::uint32_t ifindex)
    : ifindex_(ifindex),
      xdp_(pins.path_of("xdp", ifindex), ifindex, BPF_XDP),
      tcx_(pins.path_of("tcx", ifindex), ifindex, tcx_ingress),
      learner_link_({}, ifindex, tcx_egress) {}

unsigned Hook::attach(const Programs& programs, bool with_xdp, const ClassicFilters& filters) {
    const bool lost_filter = classic_handle_ != 0 && filters.own_handle == 0;
    if (lost_filter) classic_not_before_ = std::chrono::steady_clock::now() + classic_repair_delay;
    classic_handle_ = filters.own_handle;
    const unsigned displaced = (xdp_.verify() ? 0 : 1) + (tcx_.verify() ? 0 : 1) + (lost_filter ? 1 : 0);

    attach_tc(programs.tc, filters);
    attach_learner(programs.learner, filters);
    if (!with_xdp) {
        xdp_.detach();
        state_.xdp_error = 0;
    } else if (state_.xdp_error == 0) {
        state_.xdp_error = xdp_.run(programs.xdp);
    }
    state_.learner_id = learner_link_.program_id();
    state_.xdp = xdp_.is_open();
    state_.classic = classic_handle_ != 0;
    state_.tc = state_.classic || tcx_.is_open();
    count_other_programs();
    return displaced;
}

// tcx runs ahead of every filter. A filter may police or drop, so where there is one we become the last.
void Hook::attach_tc(int program, const ClassicFilters& filters) {
    if (!filters.others_ingress && tcx_programs(ifindex_, tcx_ingress)) {
        state_.tc_error = tcx_.run(program);
        if (state_.tc_error == 0) return remove_classic(filters);
    }
    state_.tc_error = run_classic(program, filters);
    tcx_.detach();
}

int Hook::run_classic(int program, const ClassicFilters& filters) {
    if (classic_handle_ != 0) {
        if (filters.own_program == id_of_program(program)) return 0;
        const int error = ClassicPlace(ifindex_, classic_handle_).put(program);
        if (error != 0) remove_classic(filters);
        return error;
    }
    if (std::chrono::steady_clock::now() < classic_not_before_) return EAGAIN;
    const std::uint32_t handle = ClassicFilters::own_base_handle | (filters.has_qdisc ? 0 : 1);
    ClassicPlace place(ifindex_, handle);
    int error = filters.has_qdisc ? 0 : -bpf_tc_hook_create(&place.hook);
    if (error != 0) return error;
    error = place.put(program);
    if (error == 0) {
        classic_handle_ = handle;
        return 0;
    }
    if (!filters.has_qdisc) place.remove_qdisc();
    // The attempt raises tc events of its own, which must not set off the next one.
    classic_not_before_ = std::chrono::steady_clock::now() + classic_repair_delay;
    return error;
}

void Hook::remove_classic(const ClassicFilters& filters) {
    if (classic_handle_ == 0) return;
    ClassicPlace place(ifindex_, classic_handle_);
    place.remove();
    if ((classic_handle_ & 1) != 0 && !filters.others_ingress && !filters.others_egress) place.remove_qdisc();
    classic_handle_ = 0;
}

void Hook::count_other_programs() {
    const auto ids = tcx_programs(ifindex_, tcx_ingress).value_or(std::vector<std::uint32_t>{});
    const auto own = std::ranges::find(ids, tcx_.program_id());
    state_.programs_ahead = static_cast<unsigned>(own - ids.begin());
    state_.programs_behind = own == ids.end() ? 0 : static_cast<unsigned>(ids.end() - own - 1);
}

// A failure here is found and reported by the next attach().
void Hook::swap(const Programs& programs) {
    if (tcx_.is_open()) tcx_.run(programs.tc);
    if (classic_handle_ != 0) ClassicPlace(ifindex_, classic_handle_).put(programs.tc);
    if (xdp_.is_open()) xdp_.run(programs.xdp);
}

void Hook::detach(const ClassicFilters& filters) {
    detach_learner(filters);
    xdp_.detach();
    tcx_.detach();
    classic_handle_ = filters.own_handle;
    remove_classic(filters);
    state_ = {};
}

// The learner's place is the tc egress. Its tcx link is not pinned, as it is of no use without the agent.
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

std::vector<std::uint32_t> egress_programs(std::uint32_t ifindex) {
    return tcx_programs(ifindex, tcx_egress).value_or(std::vector<std::uint32_t>{});
}

}  // namespace xbabel::dataplane
