#include "survey/ruleset_reader.hpp"

#include <algorithm>
#include <utility>

namespace xbabel::fastpath {

void RulesetReader::outdate() {
    facts_.is_current = false;
    awaited_.reset();
}

void RulesetReader::poll() {
    if (!monitor_.has_changed_silently()) return;
    monitor_.forget_ruleset();
    outdate();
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
    awaited_.reset();
}

bool RulesetReader::update() {
    if (table_.is_outdated()) monitor_.forget_ruleset();
    if (monitor_.read_events() || table_.is_outdated()) outdate();
    auto result = monitor_.take_result();
    const bool has_result = result && awaited_;
    if (has_result) {
        facts_ = *std::exchange(awaited_, std::nullopt);
        facts_.error = std::move(result->error);
        facts_.is_current = facts_.covers_all_links = facts_.error.empty();
        if (facts_.is_current) facts_.judgement = std::move(result->judgement);
    }
    if (!(facts_.is_current && facts_.covers_all_links) && monitor_.can_start()) {
        // The count is read before the rules are, so a commit in between leaves the approval without effect.
        awaited_ = {.interfaces = interfaces_, .commits = table_.commits()};
        monitor_.start(interfaces_);
    }
    const std::pair state{facts_.is_current, facts_.covers_all_links};
    return std::exchange(reported_, state) != state || has_result;
}

}  // namespace xbabel::fastpath
