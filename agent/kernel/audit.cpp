#include "xbabel/kernel/audit.hpp"

namespace xbabel::kernel {
namespace {

constexpr unsigned enough_misses = 3;

}  // namespace

void Audit::doubt(std::uint32_t ifindex) {
    new_doubts_.insert(ifindex);
    request();
}

std::set<std::uint32_t> Audit::doubts() const {
    std::set<std::uint32_t> all = new_doubts_;
    for (const auto& [ifindex, dumps] : doubts_) all.insert(ifindex);
    return all;
}

void Audit::begin_dump() {
    stage_ = Stage::dumping;
    is_repeat_ = needs_repeat_ && !is_requested_;
    is_requested_ = needs_repeat_ = may_have_skipped_ = has_discovered_ = false;
    for (const std::uint32_t ifindex : std::exchange(new_doubts_, {})) doubts_[ifindex] = 0;
}

void Audit::end_dump(bool complete) {
    if (!complete) request();
    stage_ = complete ? Stage::sweeping_foreign : Stage::idle;
    is_whole_ = !may_have_skipped_;
}

bool Audit::is_gone(const RouteKey& key) {
    if (is_whole_) return true;
    const auto suspect = suspects_.find({stage_, key});
    // What a repeat is the first to miss has been seen since the audit was requested.
    if (suspect == suspects_.end() && is_repeat_) return false;
    const unsigned misses = suspect == suspects_.end() ? 1 : suspect->second + 1;
    if (misses < enough_misses) missed_[{stage_, key}] = misses;
    return misses >= enough_misses;
}

std::vector<RouteKey> Audit::sweep(const RouteStore& store) {
    constexpr std::size_t slice = 2048;
    std::vector<RouteKey> keys = store.next_unmarked(family_, cursor_, slice);
    std::erase_if(keys, [this](const RouteKey& key) { return !is_gone(key); });
    if (cursor_) return keys;
    stage_ = stage_ == Stage::sweeping_foreign ? Stage::sweeping_own : Stage::idle;
    if (stage_ != Stage::idle) return keys;
    suspects_ = std::exchange(missed_, {});
    needs_repeat_ = !suspects_.empty() || (!is_whole_ && has_discovered_);
    // Later requests bring suspects of their own, for which an old doubt need not wait.
    for (auto& [ifindex, dumps] : doubts_) ++dumps;
    std::erase_if(doubts_, [&](const auto& each) { return !needs_repeat_ || each.second >= enough_misses; });
    return keys;
}

}  // namespace xbabel::kernel
