#include "lifecycle/id_clash.hpp"

namespace xbabel::babel {

void IdClash::on_update(const Neighbour& neighbour, const wire::Update& update) {
    const bool has_own_id = update.distance.metric.is_finite() && update.origin == context_.identity.id();
    if (!suspect_) {
        if (!has_own_id || context_.now() < resting_until_) return;
        const PairRow* row = routes_.find(update.pair);
        if (row == nullptr || !row->second.has_local())
            suspect_ = {update.pair, neighbour.key, update.distance.seqno, context_.now() + 1s};
    } else if (update.pair == suspect_->pair && !has_own_id) {
        if (neighbour.key == suspect_->neighbour) suspect_.reset();
    } else if (update.pair == suspect_->pair && update.distance.seqno.is_newer_than(suspect_->seqno)) {
        suspect_->seqno = update.distance.seqno;
        if (std::exchange(suspect_->unanswered, 0) != 0) ++suspect_->raises;
    }
}

void IdClash::on_originate(const net::PrefixPair& pair) {
    if (suspect_ && suspect_->pair == pair) suspect_.reset();
}

void IdClash::advance() {
    constexpr int rounds = 3;
    constexpr std::uint8_t hop_count = 64;
    if (!suspect_) return;
    if (suspect_->raises >= rounds) return resolve(std::exchange(suspect_, std::nullopt)->pair);
    if (context_.now() < suspect_->next_request) return;
    const auto interface = interfaces_.find(suspect_->neighbour.ifindex);
    if (interface == interfaces_.end() || suspect_->unanswered++ == rounds) return suspect_.reset();
    updates_.request(
        interface->second, suspect_->neighbour.address,
        wire::SeqnoRequest{suspect_->pair, context_.identity.id(), suspect_->seqno + 1, hop_count});
    suspect_->next_request = context_.now() + 1s;
}

void IdClash::resolve(const net::PrefixPair& pair) {
    resting_until_ = context_.now() + 1min;
    const std::string finding = fmt::format("the router that originates {} also has the router-id {}", pair,
                                            to_string(context_.identity.id()));
    if (context_.settings().router_id) {
        context_.reporter.log(
            Event::Kind::router_id_clash, "",
            finding + ", so its routes are ignored. Give each its own \"router_id\", or none");
        return;
    }
    context_.identity.draw_again(context_.entropy());
    context_.reporter.log(Event::Kind::router_id_clash, "",
                          fmt::format("{}, perhaps from a copy of the state directory. This router is now {}",
                                      finding, to_string(context_.identity.id())));
    updates_.dump_everywhere();
    for (auto& [ifindex, interface] : interfaces_)
        updates_.request(interface, std::nullopt, wire::RouteRequest{});
}

}  // namespace xbabel::babel
