// Gives each link the programs that the plan names, a slice of time at a time.
#pragma once

#include "plan/plan.hpp"
#include "survey/tc_reader.hpp"

namespace xbabel::fastpath {

// What the hooks need of a plan.
struct HookPlan {
    std::uint64_t version = 0;  // of the machine that it was made for
    std::map<std::uint32_t, Programs> links;
    dataplane::Programs descriptors;
};

class Hooks {
public:
    // The references must outlive this object.
    Hooks(const dataplane::Pins& pins, TcReader& tc) : pins_(pins), tc_(tc) {}

    void set_plan(HookPlan plan) { plan_ = std::move(plan); }
    // The next apply() checks these links for programs that somebody has removed.
    void verify(std::set<std::uint32_t> links) { to_verify_.merge(links); }

    struct Progress {
        std::vector<std::uint32_t> changed;  // links
        bool more = false;
    };
    // A link that has changed since the plan was made waits for the next one.
    Progress apply(const Machine& machine, bool only_verifies);
    // Replaces the programs on every hook at once.
    void swap(dataplane::Programs programs);
    void forget_learner() { plan_.descriptors.learner = -1; }
    // An attempt can reset a NIC's queues, so a refusal stands until this is called, or the link changes.
    void allow_xdp_retries();
    void detach_all();

    const std::map<std::uint32_t, Attachment>& attachments() const { return attachments_; }
    std::uint64_t repairs() const { return repairs_; }

private:
    struct Hooked {
        dataplane::Hook hook;
        kernel::Link link;  // as it was at the last attempt
    };

    void attach(const kernel::Link& link, Programs wanted, const dataplane::ClassicFilters& filters);

    const dataplane::Pins& pins_;
    TcReader& tc_;
    HookPlan plan_;
    std::set<std::uint32_t> to_verify_;
    std::map<std::uint32_t, Attachment> attachments_;
    std::map<std::uint32_t, Hooked> hooks_;
    std::uint64_t repairs_ = 0;
};

// Takes the programs of any run off every interface for which `keep` is false, and removes their pins.
void remove_hooks(const kernel::LinkMap& links, const dataplane::Pins& pins,
                  const std::function<bool(std::uint32_t)>& keep = {});

}  // namespace xbabel::fastpath
