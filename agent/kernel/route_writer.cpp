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

bool forwards_alike(const fib::Attributes& seen, const fib::Attributes& written) {
    if (written.action.kind == fib::Action::Kind::kernel || !written.action.links.empty()) return true;
    return seen.action == written.action && seen.preferred_source == written.preferred_source &&
           is_throw(seen) == is_throw(written);
}

// The link has just gone, and its event will change the route.
bool is_link_gone(int error) { return error == ENETDOWN || error == ENODEV; }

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
    const TableRoute probe{{{host, host}, main_table, derived_metric},
                           {.action = fib::Action::on_link(INT32_MAX)}};
    const netlink::Outcome outcome = request(add_message(probe, OnConflict::yield));
    if (outcome.error == EPERM) {
        throw std::system_error(EPERM, std::generic_category(),
                                "cannot change the kernel's routes: run as root, or with CAP_NET_ADMIN");
    }
    return outcome.error != EINVAL;
}

void RouteWriter::write(const net::Prefix& dst, const std::vector<TableRoute>& wanted,
                        const RouteStore& foreign) {
    std::map<RouteKey, fib::Attributes> old;
    for (TableRoute& route : installed_.routes_to(dst)) old.emplace(route.key, std::move(route.attributes));

    for (const TableRoute& route : wanted) {
        const auto previous = old.extract(route.key);
        if (previous && previous.mapped() == route.attributes) continue;
        record(route);
        OnConflict on_conflict = previous ? OnConflict::replace : OnConflict::yield;
        // An IPv4 throw route must hide all that has its key, which may be someone else's.
        if (route.key.metric == 0 && is_throw(route.attributes)) {
            on_conflict = OnConflict::in_front;
            if (previous) {
                const TableRoute replaced{route.key, previous.mapped()};
                queue(delete_message(replaced, false), replaced, Operation::remove);
            }
        }
        queue(add_message(route, on_conflict), route,
              on_conflict == OnConflict::replace ? Operation::replace : Operation::add);
    }

    // Throw routes are deleted first, while the routes that keep packets from them are still there. The
    // copies that correct the kernel's look-up go last, after the routes that made them necessary.
    for (const int round : {0, 1, 2}) {
        for (const auto& [key, attributes] : old) {
            const int own_round = is_throw(attributes) ? 0 : key.metric == derived_metric ? 2 : 1;
            if (own_round == round) remove({key, attributes}, foreign);
        }
    }
}

void RouteWriter::record(const TableRoute& route) {
    if (SourceTables::is_source_table(route.key.table) && installed_.find(route.key) == nullptr) {
        sources_.count_routes(route.key.table, 1);
    }
    installed_.set(route);
}

void RouteWriter::remove(const TableRoute& route, const RouteStore& foreign) {
    const bool ipv6 = route.key.pair.family() == net::Family::ipv6;
    deleted_ipv6_ = deleted_ipv6_ || ipv6;
    installed_.erase(route.key);
    sources_.count_routes(route.key.table, -1);
    queue(delete_message(route, ipv6 && foreign.contains(route.key)), route, Operation::remove);
}

void RouteWriter::queue(netlink::Message message, const TableRoute& route, Operation operation) {
    if (trace_) trace_(RouteWrite{operation, pair_of(route.key), route});
    const bool is_add = operation != Operation::remove;
    if (is_add) additions_.push_back(route.key);
    message.header().nlmsg_seq = is_add ? static_cast<std::uint32_t>(additions_.size()) : 0;
    const netlink::Bytes bytes = message.bytes();
    batch_.insert(batch_.end(), bytes.begin(), bytes.end());
    ++counters_.writes;
    if (batch_.size() >= batch_bytes) send_queued();
}

// A route that could not be deleted was gone already, or the next dump finds it.
void RouteWriter::send_queued() {
    if (batch_.empty()) return;
    const netlink::Outcome whole =
        send_batch(batch_, [this](std::uint32_t number, const netlink::Outcome& failure) {
            if (number != 0 && number <= additions_.size() && failure.error != EEXIST)
                fail(additions_[number - 1], failure);
        });
    if (!whole) {
        for (const RouteKey& key : additions_) fail(key, whole);
    }
    batch_.clear();
    additions_.clear();
}

void RouteWriter::fail(const RouteKey& key, const netlink::Outcome& outcome) {
    const fib::Attributes* attributes = installed_.find(key);
    if (attributes == nullptr) return;
    TableRoute route{key, *attributes};
    route.attributes.origin = doubtful;
    installed_.set(route);
    if (!is_link_gone(outcome.error)) refuse(pair_of(key), outcome);
}

void RouteWriter::refuse(const net::PrefixPair& pair, const netlink::Outcome& outcome) {
    refusals_.push_back({pair, outcome});
    if (trace_) trace_(refusals_.back());
}

std::vector<Refusal> RouteWriter::flush() {
    send_queued();
    return std::exchange(refusals_, {});
}

net::PrefixPair RouteWriter::pair_of(const RouteKey& key) const {
    const auto* purpose = key.pair.family() == net::Family::ipv4 ? sources_.purpose_of(key.table) : nullptr;
    return purpose != nullptr ? net::PrefixPair(key.pair.dst(), purpose->src) : key.pair;
}

void RouteWriter::adopt(const TableRoute& route) {
    fib::Attributes attributes = written_part(route.attributes);
    if (!is_throw(attributes)) attributes.encoding.clear();
    record({route.key, attributes});
}

bool RouteWriter::confirm(const TableRoute& route) {
    // A marked route was written since the dump began, so the dump may be the older of the two.
    if (installed_.is_marked(route.key)) return true;
    const fib::Attributes* written = installed_.find(route.key);
    if (written == nullptr || written->origin == doubtful || !forwards_alike(route.attributes, *written))
        return false;
    installed_.set({route.key, *written});
    return true;
}

void RouteWriter::doubt(const TableRoute& route) {
    const fib::Attributes* written = installed_.find(route.key);
    if (written != nullptr && written->origin != doubtful) {
        ++counters_.repaired_routes;
        if (trace_) trace_(RouteRepair{pair_of(route.key), {route.key, *written}});
    }
    TableRoute doubted = route;
    doubted.attributes.origin = doubtful;
    record(doubted);
}

}  // namespace xbabel::kernel
