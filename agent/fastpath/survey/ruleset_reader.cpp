#include "survey/ruleset_reader.hpp"

#include <linux/netfilter/nfnetlink.h>

#include <algorithm>
#include <utility>

#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {

using namespace std::chrono_literals;

// One event is enough to know, so the socket's buffer is small.
RulesetReader::RulesetReader(const dataplane::FlowTable& table, std::function<void()> wake)
    : table_(table), commits_(NETLINK_NETFILTER, {NFNLGRP_NFTABLES}, 1 << 16), wake_(std::move(wake)) {}

void RulesetReader::forget_ruleset() {
    ruleset_.reset();
    outdate();
}

void RulesetReader::outdate() {
    facts_.is_current = false;
    ++facts_.changes;
    is_void_ = true;
}

void RulesetReader::poll() {
    if (!ruleset_) return;
    if (ruleset_->owned_tables != 0 && firewall::count_owned_tables() != ruleset_->owned_tables)
        return forget_ruleset();
    // The kernel goes through a set's buckets for its header, so this is asked less often.
    if (!ruleset_->counting_ipsets || Clock::now() < next_ipset_poll_) return;
    next_ipset_poll_ = Clock::now() + 700ms;
    if (firewall::read_counting_ipsets() != ruleset_->counting_ipsets) forget_ruleset();
}

void RulesetReader::note_links(const kernel::Links& links) {
    std::vector<firewall::NamedInterface> present;
    for (const auto& [index, link] : links.all()) {
        if (!link.loopback && link.master == 0) present.push_back({index, link.name});
    }
    if (present == interfaces_) return;
    const auto is_renamed = [&](const firewall::NamedInterface& known) {
        const kernel::Link* now = links.find(known.index);
        return now != nullptr && now->name != known.name;
    };
    if (std::ranges::any_of(std::exchange(interfaces_, std::move(present)), is_renamed)) outdate();
    facts_.covers_all_links = false;
    is_void_ = true;
}

bool RulesetReader::update() {
    if (commits_.drain([this](const nlmsghdr&) { forget_ruleset(); }) || table_.is_outdated())
        forget_ruleset();
    const bool has_result = take_result();
    const std::pair state{facts_.is_current, facts_.covers_all_links};
    if (state != std::pair{true, true} && !work_.valid() && Clock::now() >= rested_) start();
    return std::exchange(reported_, state) != state || has_result;
}

// The count is read before the rules are, so a commit in between leaves the approval without effect.
void RulesetReader::start() {
    if (ruleset_ && ruleset_->binds_chain_to_device()) ruleset_.reset();
    is_void_ = false;
    started_ = Clock::now();
    const auto judge = [](Work work) {
        try {
            if (!work.ruleset)
                work.ruleset = std::make_shared<const firewall::Ruleset>(firewall::read_ruleset());
            work.facts.judgement = firewall::judge(*work.ruleset, work.facts.interfaces);
            work.facts.is_current = work.facts.covers_all_links = true;
        } catch (const std::exception& error) {
            work.facts.error = net::printable(error.what());
        }
        return work;
    };
    const Work work{ruleset_,
                    {.interfaces = interfaces_, .commits = table_.commits(), .changes = facts_.changes}};
    work_ = worker_.ask([judge, work] { return judge(work); }, wake_);
}

// A costly judgement earns a rest, so a ruleset that never stops changing takes a third of a core at most.
bool RulesetReader::take_result() {
    if (!loop::is_ready(work_)) return false;
    Work work = work_.get();
    rested_ = Clock::now() +
              std::max<Clock::duration>(2 * (Clock::now() - started_), work.facts.error.empty() ? 0s : 1s);
    if (is_void_) return false;
    ruleset_ = std::move(work.ruleset);
    facts_ = std::move(work.facts);
    return true;
}

}  // namespace xbabel::fastpath
