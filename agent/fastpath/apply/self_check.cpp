#include "apply/self_check.hpp"

#include <spdlog/spdlog.h>

#include "xbabel/kernel/route_query.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::fastpath {
namespace {

using ActionKind = fib::Action::Kind;

constexpr std::size_t checks_a_tick = 2;
// Many of the mirrored routes lead nowhere that the fast path sends to, and need no check.
constexpr int routes_a_tick = 16;
// Five seconds, in which an audit or the events that are on their way can settle it.
constexpr unsigned lasting_sightings = 10;
constexpr std::size_t most_suspects = 16;
constexpr std::size_t reviews_a_tick = 4;

bool leads_alike(const fib::Action& one, const fib::Action& other, const net::Address& dst) {
    return one.kind == other.kind && one.ifindex == other.ifindex &&
           one.gateway.value_or(dst) == other.gateway.value_or(dst);
}

bool takes_packets(const LinkPlan& link, net::Family family) {
    return link.is_entrance() && link.device.running && link.device.of(family).is_open();
}

}  // namespace

SelfCheck::SelfCheck(dataplane::Dataplane& dataplane, const Machine& machine, const Plan& plan,
                     std::function<void(net::Family)> doubt)
    : dataplane_(dataplane), machine_(machine), plan_(plan), doubt_(std::move(doubt)) {}

std::vector<SelfCheck::Question> SelfCheck::next_questions() {
    std::vector<Question> questions = std::exchange(suspects_, {});
    const std::size_t enough = std::min(questions.size() + checks_a_tick, most_suspects);
    for (int tried = 0; tried < routes_a_tick && questions.size() < enough; ++tried) {
        if (const auto query = next_query(); query && checkable(*query)) questions.push_back({*query});
    }
    for (std::size_t left = std::min(reviews_a_tick, withheld_.size()); left > 0; --left) {
        auto next = withheld_.upper_bound(last_reviewed_);
        if (next == withheld_.end()) next = withheld_.begin();
        last_reviewed_ = next->first;
        questions.push_back({.query = next->second.query, .withheld = next->first});
    }
    return questions;
}

void SelfCheck::ask_kernel(netlink::RequestSocket& socket, std::vector<Question>& questions) {
    for (Question& each : questions) {
        const dataplane::MapQuery& query = each.query;
        each.answer = kernel::ask_route(
            socket, {query.dst, query.src, query.iif, 0, query.mark, query.src_port, query.dst_port});
    }
}

void SelfCheck::take_answers(const std::vector<Question>& questions) {
    for (const Question& each : questions) {
        if (each.withheld) {
            review_withheld(each);
        } else {
            review_suspect(each);
        }
    }
}

net::Address SelfCheck::any_address_in(const net::Prefix& prefix) {
    std::array<std::uint8_t, 16> bytes{};
    std::ranges::copy(prefix.address().bytes(), bytes.begin());
    for (unsigned bit = prefix.length(); bit < prefix.address().bits(); ++bit)
        bytes.at(bit / 8) |= static_cast<std::uint8_t>((random_() >> 8U & 1U) << (7 - bit % 8));
    return {prefix.family(), std::span(bytes).first(prefix.address().bytes().size())};
}

// A packet for the next mirrored route, with the selectors of one of the rules, from a link that it could
// come by.
std::optional<dataplane::MapQuery> SelfCheck::next_query() {
    const auto pair = dataplane_.next_route();
    if (!pair) return std::nullopt;
    const net::Family family = pair->family();
    const auto port = [this] { return static_cast<std::uint16_t>(1024 + random_() % 60000); };
    dataplane::MapQuery query{.dst = any_address_in(pair->dst()), .src_port = port(), .dst_port = port()};
    auto& routed = routed_sources_.at(family == net::Family::ipv4 ? 0 : 1);
    query.src = routed.value_or(query.dst);
    if (dataplane_.explain(query).action.kind == ActionKind::forward) routed = query.dst;

    if (const auto& rules = machine_.policy[family].rules; !rules.empty()) {
        const kernel::PolicyRule& rule = rules[random_() % rules.size()];
        if (rule.src) query.src = any_address_in(*rule.src);
        query.iif = rule.iif;
        query.mark = rule.mark;
    }
    if (pair->is_source_specific()) query.src = any_address_in(pair->src());
    if (query.iif == 0 && random_() % 2 == 0)
        query.iif = dataplane_.explain(query.src, query.dst).action.ifindex;
    const auto named = plan_.links.find(query.iif);
    if (named != plan_.links.end() && takes_packets(named->second, family)) return query;

    std::vector<std::uint32_t> entrances;
    for (const auto& [index, link] : plan_.links) {
        if (takes_packets(link, family)) entrances.push_back(index);
    }
    if (entrances.empty()) return std::nullopt;
    query.iif = entrances[random_() % entrances.size()];
    return query;
}

// Linux gives the same error for an IPv4 source that it refuses as for a route that drops, and may log the
// source.
bool SelfCheck::accepts_source(const dataplane::MapQuery& query, std::uint32_t egress) const {
    const auto link = plan_.links.find(query.iif);
    if (link == plan_.links.end() || !takes_packets(link->second, query.dst.family())) return false;
    const dataplane::Device& device = link->second.device;
    const dataplane::MapLookup back =
        dataplane_.explain({query.src, query.dst, egress, device.checks_source_by_mark ? query.mark : 0});
    if (back.reason == "special_address") return false;
    if (query.dst.family() == net::Family::ipv6) return true;
    if (device.rp_filter == dataplane::Urpf::off && back.action.kind == ActionKind::none) return true;
    return back.action.kind == ActionKind::forward && !back.for_helper &&
           (device.rp_filter != dataplane::Urpf::strict || back.action.ifindex == query.iif);
}

// Only an answer that forwards can do harm. One that the helper gave for a rule has no table, and is the
// kernel's own.
std::optional<dataplane::MapLookup> SelfCheck::checkable(const dataplane::MapQuery& query) const {
    dataplane::MapLookup maps = dataplane_.explain(query);
    if (maps.action.kind != ActionKind::forward || maps.table == 0 || maps.reason == "special_address" ||
        !accepts_source(query, maps.action.ifindex)) {
        return std::nullopt;
    }
    return maps;
}

std::optional<SelfCheck::Disagreement> SelfCheck::compare(const Question& question) {
    auto maps = checkable(question.query);
    if (!maps || !question.answer) return std::nullopt;
    ++checks_;
    if (leads_alike(*question.answer, maps->action, question.query.dst)) return std::nullopt;
    return Disagreement{question.query, std::move(*maps), *question.answer};
}

void SelfCheck::review_suspect(const Question& question) {
    const auto found = compare(question);
    if (!found) return;
    // The first may be a route that changed while the kernel was being asked.
    if (question.sightings == 1) doubt_(question.query.dst.family());
    if (question.sightings + 1 < lasting_sightings) {
        suspects_.push_back({question.query, question.sightings + 1});
    } else if (const auto key = dataplane_.withhold(found->maps.table, found->query.dst)) {
        if (withheld_.insert_or_assign(*key, *found).second)
            spdlog::warn("{}; the kernel forwards its packets", describe(*key, *found));
    }
}

// A change of the route puts it back on the fast path, and then it is judged afresh.
void SelfCheck::review_withheld(const Question& question) {
    const dataplane::MirrorKey key = *question.withheld;
    Disagreement& disagreement = withheld_.at(key);
    if (!dataplane_.is_withheld(key)) {
        const auto again = compare(question);
        if (again && again->maps.table == key.table) {
            const auto now = dataplane_.withhold(key.table, again->query.dst);
            disagreement = *again;
            if (now == key) return;
            if (now) withheld_.insert_or_assign(*now, *again);
        }
    } else if (question.answer && leads_alike(*question.answer, disagreement.kernel, question.query.dst)) {
        return;
    }
    dataplane_.restore(key);
    spdlog::info("{} is back on the fast path", key.dst);
    withheld_.erase(key);
}

std::string SelfCheck::describe(const dataplane::MirrorKey& key, const Disagreement& disagreement) const {
    const auto name = [&](std::uint32_t ifindex) {
        const auto link = plan_.links.find(ifindex);
        return link != plan_.links.end() ? net::printable(link->second.name) : std::to_string(ifindex);
    };
    const auto way = [&](const fib::Action& action) {
        if (action.kind != ActionKind::forward)
            return fmt::format("takes a route of the kind \"{}\"", name_of(action.kind));
        return fmt::format("goes {}dev {}", action.gateway ? fmt::format("via {} ", *action.gateway) : "",
                           name(action.ifindex));
    };
    const dataplane::MapQuery& query = disagreement.query;
    return fmt::format(
        "the maps and the kernel disagree on {} in table {}: `{} from {} iif {} mark {}` {} by the maps, and "
        "{} by the kernel",
        key.dst, key.table, query.dst, query.src, name(query.iif), query.mark, way(disagreement.maps.action),
        way(disagreement.kernel));
}

std::optional<Obstacle> SelfCheck::obstacle() const {
    if (withheld_.empty()) return std::nullopt;
    const auto& [key, disagreement] = *withheld_.begin();
    return Obstacle{Obstacle::Reason::self_check, key.dst.family(), describe(key, disagreement),
                    "look for the cause with `ip route get`, and report it as a bug"};
}

}  // namespace xbabel::fastpath
