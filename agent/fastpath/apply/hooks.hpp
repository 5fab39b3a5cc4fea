// Gives each link the programs that the plan names, a slice of time at a time.
#pragma once

#include "plan/plan.hpp"
#include "survey/tc_reader.hpp"

namespace xbabel::fastpath {

class Hooks {
public:
    // Attaching waits for an RCU grace period, 10 ms or more, and Hellos must not wait for hundreds of those.
    static constexpr std::chrono::milliseconds slice{10};
    static constexpr std::chrono::milliseconds first_slice{250};

    // The references must outlive this object. What comes of its work goes into `attachments`.
    Hooks(dataplane::Dataplane& dataplane, const dataplane::Pins& pins, TcReader& tc,
          std::map<std::uint32_t, Attachment>& attachments);

    struct Progress {
        std::vector<std::uint32_t> changed;  // links
        bool more = false;
    };
    // The links in `to_verify` are also checked for programs that somebody has removed.
    Progress apply(const Plan& plan, const Machine& machine, int learner,
                   const std::set<std::uint32_t>& to_verify, std::chrono::nanoseconds time);
    // An attempt can reset a NIC's queues, so a refusal stands until this is called, or the link changes.
    void allow_xdp_retries();
    void detach_all();

    std::uint64_t repairs() const { return repairs_; }

private:
    struct Hooked {
        dataplane::Hook hook;
        kernel::Link link;  // as it was at the last attempt
    };

    void attach(const kernel::Link& link, Programs wanted, int learner,
                const dataplane::ClassicFilters& filters);

    dataplane::Dataplane& dataplane_;
    const dataplane::Pins& pins_;
    TcReader& tc_;
    std::map<std::uint32_t, Attachment>& attachments_;
    std::map<std::uint32_t, Hooked> hooks_;
    std::uint64_t repairs_ = 0;
};

// Takes the programs of any run off every interface for which `keep` is false, and removes their pins.
void remove_hooks(const kernel::Links& links, const dataplane::Pins& pins,
                  const std::function<bool(std::uint32_t)>& keep = {});

}  // namespace xbabel::fastpath
