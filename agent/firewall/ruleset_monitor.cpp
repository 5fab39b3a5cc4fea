#include "xbabel/firewall/ruleset_monitor.hpp"

#include <linux/netfilter/nfnetlink.h>
#include <sys/eventfd.h>

#include <system_error>

#include "xbabel/net/text.hpp"

namespace xbabel::firewall {

// One event is enough to know, so the socket's buffer is small.
RulesetMonitor::RulesetMonitor()
    : events_(NETLINK_NETFILTER, {NFNLGRP_NFTABLES}, 1 << 16),
      finished_(::eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC)) {
    if (!finished_) throw std::system_error(errno, std::generic_category(), "cannot make an eventfd");
}

bool RulesetMonitor::read_events() {
    bool committed = false;
    if (events_.drain([&](const nlmsghdr&) { committed = true; })) committed = true;
    if (committed) forget_ruleset();
    return committed;
}

bool RulesetMonitor::has_changed_silently() {
    if (!ruleset_) return false;
    if (ruleset_->owned_tables != 0 && count_owned_tables() != ruleset_->owned_tables) return true;
    // The kernel goes through a set's buckets for its header, so this is asked less often.
    if (!ruleset_->counting_ipsets || Clock::now() < next_ipset_poll_) return false;
    next_ipset_poll_ = Clock::now() + std::chrono::milliseconds(700);
    return read_counting_ipsets() != ruleset_->counting_ipsets;
}

void RulesetMonitor::forget_ruleset() {
    ruleset_.reset();
    is_void_ = true;
}

bool RulesetMonitor::can_start() const { return !work_.valid() && Clock::now() >= rested_; }

void RulesetMonitor::start(std::vector<NamedInterface> interfaces) {
    if (ruleset_ && ruleset_->binds_chain_to_device()) ruleset_.reset();
    is_void_ = false;
    started_ = Clock::now();
    work_ = std::async(std::launch::async, [work = Work{ruleset_}, interfaces = std::move(interfaces),
                                            finished = finished_.get()]() mutable {
        try {
            if (!work.ruleset) work.ruleset = std::make_shared<const Ruleset>(read_ruleset());
            work.result.judgement = judge(*work.ruleset, interfaces);
        } catch (const std::exception& error) {
            work.result.error = net::printable(error.what());
        }
        ::eventfd_write(finished, 1);
        return std::move(work);
    });
}

std::optional<RulesetMonitor::Result> RulesetMonitor::take_result() {
    using namespace std::chrono_literals;
    eventfd_t count = 0;
    if (::eventfd_read(finished_.get(), &count) != 0) return std::nullopt;
    Work work = work_.get();
    const auto cost = Clock::now() - started_;
    rested_ = Clock::now() + (work.result.error.empty() ? 2 * cost : std::max<Clock::duration>(2 * cost, 1s));
    if (is_void_) return std::nullopt;
    ruleset_ = std::move(work.ruleset);
    return std::move(work.result);
}

}  // namespace xbabel::firewall
