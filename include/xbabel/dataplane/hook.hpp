// Puts the programs on an interface so that they outlive the agent, beside other people's programs.
#pragma once

#include "xbabel/dataplane/dataplane.hpp"
#include "xbabel/dataplane/pinned_link.hpp"
#include "xbabel/dataplane/pins.hpp"

namespace xbabel::dataplane {

// The tc filters of an interface, as the caller read them from the kernel.
struct ClassicFilters {
    static constexpr std::uint16_t own_priority = 0xffff;  // the last
    // The lowest bit records that xbabel made the qdisc, for whichever process comes to remove it.
    static constexpr std::uint32_t own_base_handle = 0xbabe0;
    static bool is_own(std::uint16_t priority, std::uint32_t handle) {
        return priority == own_priority && (handle & ~1U) == own_base_handle;
    }

    bool has_qdisc = false;
    bool has_egress_side = false;  // the qdisc is clsact
    std::uint32_t own_handle = 0;  // 0 without a filter of xbabel's
    std::uint32_t own_program = 0;
    std::uint32_t own_learner = 0;  // the id of the program in xbabel's egress filter
    bool others_ingress = false;
    bool others_egress = false;

    friend bool operator==(const ClassicFilters&, const ClassicFilters&) = default;
};

class Hook {
public:
    struct State {
        bool xdp = false;
        bool tc = false;
        bool classic = false;  // the tc program is a filter, not a tcx link
        bool learner = false;
        int learner_error = 0;
        int xdp_error = 0;
        int tc_error = 0;
        unsigned programs_ahead = 0;  // other people's tcx programs
        unsigned programs_behind = 0;
        std::uint32_t learner_id = 0;  // unless it is a filter

        friend bool operator==(const State&, const State&) = default;
    };

    Hook(const Pins& pins, std::uint32_t ifindex);

    // Brings the interface to this state, from whatever a predecessor or anybody else left. Returns how many
    // of its programs had been displaced.
    unsigned attach(const Programs& programs, bool with_xdp, const ClassicFilters& filters);
    // Replaces the programs without a gap.
    void swap(const Programs& programs);
    void detach(const ClassicFilters& filters);
    // An attempt can reset a NIC's queues, so a refusal stands until this is called.
    void allow_xdp_retry() { state_.xdp_error = 0; }

    const State& state() const { return state_; }

private:
    void attach_tc(int program, const ClassicFilters& filters);
    int run_classic(int program, const ClassicFilters& filters);
    void remove_classic(const ClassicFilters& filters);
    void count_other_programs();
    void attach_learner(int program, const ClassicFilters& filters);
    void detach_learner(const ClassicFilters& filters);

    std::uint32_t ifindex_;
    PinnedLink xdp_;
    PinnedLink tcx_;
    PinnedLink learner_link_;
    std::chrono::steady_clock::time_point learner_not_before_;
    std::uint32_t classic_handle_ = 0;
    std::chrono::steady_clock::time_point classic_not_before_;
    State state_;
};

// The ids of the tcx programs on the interface's egress.
std::vector<std::uint32_t> egress_programs(std::uint32_t ifindex);

}  // namespace xbabel::dataplane
