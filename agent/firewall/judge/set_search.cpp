#include "set_search.hpp"

#include <algorithm>

#include "condition.hpp"

namespace xbabel::firewall {
namespace {

// In a larger set, any packet is taken to match any element, or none.
constexpr std::size_t max_compared_elements = 4096;

const char* varying_in(std::span<const Word> key) {
    const auto found = std::ranges::find_if(key, [](const Word& word) { return word.varying != 0; });
    return found == key.end() ? nullptr : found->subject;
}

PacketSet& finders(const WalkContext& context, SetSearch& search, std::uint32_t verdict) {
    return search.found.try_emplace(verdict, context.empty_set()).first->second;
}

void compare_elements(const WalkContext& context, const Set& set, std::span<const Word> key,
                      const Packets& packets, SetSearch& search) {
    PacketSet still_missing = context.empty_set();
    for (const Set::Element& element : set.elements) {
        Condition condition(packets, context.interfaces, context.budget);
        for (const Operand& field : set.fields) {
            condition.require(key.subspan(field.first, field.words()), field.bytes,
                              element.low.data() + field.first * 4, element.high.data() + field.first * 4);
        }
        if (!condition.is_possible()) continue;
        if (condition.subject() != nullptr) search.subject = condition.subject();
        Packets passing = packets;
        passing.selection = condition.passing();
        finders(context, search, element.verdict).add(passing);
        if (condition.is_exact()) {
            still_missing.clear();
            for (const Packets& group : search.missing) condition.add_failing(group, still_missing);
            std::swap(search.missing, still_missing);
        } else if (set.verdicts.size() == 1 && passing == packets) {
            // Any packet may match, so the other elements have nothing to add but a reason to vary.
            search.subject = varying_in(key);
            return;
        }
    }
}

}  // namespace

SetSearch search_set(const WalkContext& context, const Set& set, std::span<const Word> key,
                     const Packets& packets) {
    SetSearch search{{}, context.empty_set()};
    search.missing.add(packets);
    if (set.changes || !set.complete || set.elements.size() > max_compared_elements) {
        search.subject = set.changes ? "a set that changes by itself" : varying_in(key);
        for (std::uint32_t verdict = 0; verdict < set.verdicts.size(); ++verdict) {
            context.budget.spend(32);
            finders(context, search, verdict).add(packets);
        }
    } else {
        compare_elements(context, set, key, packets, search);
    }
    if (set.catch_all && !set.changes) {
        finders(context, search, *set.catch_all).add(search.missing);
        search.missing.clear();
    }
    return search;
}

}  // namespace xbabel::firewall
