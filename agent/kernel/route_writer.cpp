#include "route_writer.hpp"

#include <sys/socket.h>

#include <cerrno>

namespace xbabel::kernel {
namespace {

// About 200 routes, whose errors all fit the receive buffer.
constexpr std::size_t batch_bytes = 16 << 10;

// A route whose state in the kernel is in doubt is recorded with an origin that no plan has, so that the next
// write of its destination replaces or deletes it.
constexpr fib::Origin doubtful = fib::Origin::kernel;

bool leads_as(const fib::Attributes& seen, const fib::Attributes& written) {
    if (written.action.kind == fib::Action::Kind::kernel) return true;
    return seen.action == written.action && seen.preferred_source == written.preferred_source &&
           is_throw(seen) == is_throw(written);
}

// The link has just gone, and its event will change the route.
bool is_passing(int error) { return error == ENETDOWN || error == ENODEV; }

}  // namespace

std::uint32_t RouteWriter::port_id() const {
    sockaddr_nl address{};
    socklen_t size = sizeof(address);
    ::getsockname(fd(), reinterpret_cast<sockaddr*>(&address), &size);
    return address.nl_pid;
}

// Asks for one through a link that does not exist. Without IPV6_SUBTREES the kernel objects to the source
// first.
bool RouteWriter::can_hold_ipv6_sources() {
    const auto host = *net::Prefix::parse("2001:db8::/128");
    const Route probe{{{host, host}, main_table, derived_metric},
                      {.action = fib::Action::on_link(INT32_MAX)}};
    const netlink::Outcome outcome = request(add_message(probe, Placement::yield));
    if (outcome.error == EPERM) {
        throw std::system_error(EPERM, std::generic_category(),
                                "cannot change the kernel's routes: run as root, or with CAP_NET_ADMIN");
    }
    return outcome.error != EINVAL;
}

void RouteWriter::write(const net::Prefix& dst, const std::vector<Route>& wanted, const RouteStore& foreign) {
    std::map<RouteKey, fib::Attributes> old;
    for (Route& route : installed_.routes_to(dst)) old.emplace(route.key, std::move(route.attributes));

    for (const Route& route : wanted) {
        const auto previous = old.extract(route.key);
        if (previous && previous.mapped() == route.attributes) continue;
        record(route);
        Placement placement = previous ? Placement::replace : Placement::yield;
        // An IPv4 throw route must hide all that has its key, which may be someone else's.
        if (route.key.metric == 0 && is_throw(route.attributes)) {
            placement = Placement::in_front;
            if (previous) queue(delete_message({route.key, previous.mapped()}, false), route.key, false);
        }
        queue(add_message(route, placement), route.key, true);
    }

    // A throw route must go before the routes that hide it, and a copy after those that needed it.
    for (const int round : {0, 1, 2}) {
        for (const auto& [key, attributes] : old) {
            const int own_round = is_throw(attributes) ? 0 : key.metric == derived_metric ? 2 : 1;
            if (own_round == round) remove({key, attributes}, foreign);
        }
    }
}

void RouteWriter::record(const Route& route) {
    if (SourceRules::is_source_table(route.key.table) && installed_.find(route.key) == nullptr) {
        rules_.count_routes(route.key.table, 1);
    }
    installed_.set(route);
}

void RouteWriter::remove(const Route& route, const RouteStore& foreign) {
    const bool ipv6 = route.key.pair.family() == net::Family::ipv6;
    deleted_ipv6_ = deleted_ipv6_ || ipv6;
    installed_.erase(route.key);
    rules_.count_routes(route.key.table, -1);
    queue(delete_message(route, ipv6 && foreign.find(route.key) != nullptr), route.key, false);
}

void RouteWriter::queue(netlink::Message message, const RouteKey& key, bool is_add) {
    if (is_add) additions_.push_back(key);
    message.header().nlmsg_seq = is_add ? static_cast<std::uint32_t>(additions_.size()) : 0;
    const netlink::Bytes bytes = message.bytes();
    batch_.insert(batch_.end(), bytes.begin(), bytes.end());
    ++counters_.writes;
    if (batch_.size() >= batch_bytes) send_batch();
}

// The kernel has worked through the batch when send() returns, and answers only what failed. A route that
// could not be deleted was gone already, or the next dump finds it.
void RouteWriter::send_batch() {
    if (batch_.empty()) return;
    if (::send(fd(), batch_.data(), batch_.size(), 0) < 0) {
        const netlink::Outcome outcome{errno};
        for (const RouteKey& key : additions_) fail(key, outcome);
    }
    while (const nlmsghdr* reply = receive(MSG_DONTWAIT)) {
        if (reply->nlmsg_type != NLMSG_ERROR || reply->nlmsg_seq == 0 || reply->nlmsg_seq > additions_.size())
            continue;
        const netlink::Outcome outcome = netlink::outcome_of(*reply);
        if (!outcome && outcome.error != EEXIST) fail(additions_[reply->nlmsg_seq - 1], outcome);
    }
    batch_.clear();
    additions_.clear();
}

void RouteWriter::fail(const RouteKey& key, const netlink::Outcome& outcome) {
    const fib::Attributes* attributes = installed_.find(key);
    if (attributes == nullptr) return;
    Route route{key, *attributes};
    route.attributes.origin = doubtful;
    installed_.set(route);
    if (!is_passing(outcome.error)) refuse(pair_of(key), outcome);
}

void RouteWriter::refuse(const net::PrefixPair& pair, const netlink::Outcome& outcome) {
    ++counters_.refused;
    refusals_.push_back({pair, outcome});
}

std::vector<Refusal> RouteWriter::flush() {
    send_batch();
    return std::exchange(refusals_, {});
}

net::PrefixPair RouteWriter::pair_of(const RouteKey& key) const {
    const auto src = key.pair.family() == net::Family::ipv4 ? rules_.source_of(key.table) : std::nullopt;
    return src ? net::PrefixPair(key.pair.dst(), *src) : key.pair;
}

void RouteWriter::adopt(const Route& route) {
    fib::Attributes attributes = written_part(route.attributes);
    if (!is_throw(attributes)) attributes.encoding.clear();
    record({route.key, attributes});
}

bool RouteWriter::check_dumped(const Route& route) {
    // Written since the dump began, so the dump may be the older of the two.
    if (installed_.is_marked(route.key)) return false;
    const fib::Attributes* written = installed_.find(route.key);
    if (written == nullptr || written->origin == doubtful || !leads_as(route.attributes, *written))
        return doubt(route);
    installed_.set({route.key, *written});
    return false;
}

bool RouteWriter::doubt(const Route& route) {
    const fib::Attributes* written = installed_.find(route.key);
    if (written != nullptr && written->origin != doubtful) ++counters_.repaired_routes;
    Route doubted = route;
    doubted.attributes.origin = doubtful;
    record(doubted);
    return true;
}

}  // namespace xbabel::kernel
