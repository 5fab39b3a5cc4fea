#include "xbabel/views/view.hpp"

#include "xbabel/dataplane/dataplane.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::views {
namespace {

// About a millisecond of work, once turned into JSON.
constexpr std::size_t entries_a_page = 256;

// `names` is in the order of the enumeration.
template <typename Enum>
const char* name_among(std::initializer_list<const char*> names, Enum value) {
    return std::data(names)[static_cast<std::size_t>(value)];
}

control::RouteRow view_of(const net::PrefixPair& pair, const babel::RouteView& route) {
    return {.pair = pair,
            .router_id = babel::to_string(route.router_id),
            .seqno = route.seqno,
            .metric = route.metric,
            .advertised_metric = route.advertised_metric,
            .neighbour = route.neighbour.address,
            .via = route.next_hop,
            .interface = net::printable(route.interface),
            .selected = route.selected,
            .feasible = route.feasible};
}

class View final : public control::Agent {
public:
    explicit View(Components components) : components_(std::move(components)) {}

    control::StatusView status() const override { return status_of(components_); }
    std::optional<std::string> reload() override { return components_.reload(); }

    std::vector<control::InterfaceRow> interfaces() const override {
        std::map<std::uint32_t, control::InterfaceRow> views;
        for (const auto& [index, link] : components_.links.all()) {
            const auto* settings = components_.config.find_interface(link.name);
            if (settings != nullptr && !link.loopback) views[index] = describe(link, *settings);
        }
        for (const auto& interface : components_.router.interfaces()) {
            const auto view = views.find(interface.link.ifindex);
            if (view == views.end()) continue;
            view->second.neighbours = interface.neighbours;
            view->second.link_local = interface.link.link_local;
            view->second.ipv4 = interface.link.ipv4;
        }
        const auto* dataplane = components_.fast_path.dataplane();
        const auto counters = dataplane != nullptr ? dataplane->counters() : dataplane::Counters();
        for (const auto& device : counters.devices) {
            const auto view = views.find(device.ifindex);
            if (view == views.end()) continue;
            view->second.forwarded_packets = device.xdp_packets + device.tc_packets;
            view->second.forwarded_bytes = device.bytes;
        }
        std::vector<control::InterfaceRow> rows;
        rows.reserve(views.size());
        for (auto& entry : views) rows.push_back(std::move(entry.second));
        return rows;
    }

    std::vector<control::NeighbourRow> neighbours() const override {
        std::vector<control::NeighbourRow> rows;
        for (const babel::NeighbourView& neighbour : components_.router.neighbours()) {
            rows.push_back({.address = neighbour.key.address,
                            .interface = net::printable(neighbour.interface),
                            .reach = neighbour.reach,
                            .unicast_reach = neighbour.unicast_reach,
                            .rxcost = neighbour.rxcost,
                            .txcost = neighbour.txcost,
                            .rtt_cost = neighbour.rtt_cost,
                            .cost = neighbour.cost,
                            .authenticated = neighbour.authenticated,
                            .routes = neighbour.routes});
            if (neighbour.rtt) rows.back().rtt = std::chrono::duration<double>(*neighbour.rtt).count();
        }
        return rows;
    }

    control::Page<control::RouteRow> routes(const control::Cursor& after) const override {
        return page_of<control::RouteRow>(after, [&](const babel::PairView& entry, auto& rows) {
            if (entry.local) rows.push_back(own_route(entry.pair, *entry.local));
            for (const auto& route : entry.routes) rows.push_back(view_of(entry.pair, route));
        });
    }

    control::Page<control::SourceRow> sources(const control::Cursor& after) const override {
        return page_of<control::SourceRow>(after, [](const babel::PairView& entry, auto& rows) {
            for (const auto& source : entry.sources) {
                rows.push_back({entry.pair, babel::to_string(source.router_id), source.seqno, source.metric});
            }
        });
    }

    std::vector<std::uint32_t> fib_tables() const override { return components_.rib.tables(); }

    control::Page<control::FibRow> fib(std::uint32_t table, const control::Cursor& after) const override {
        control::Page<control::FibRow> page;
        if (components_.rib.fib_of(table) == nullptr) return page;
        const fib::Fib& fib = *components_.rib.fib_of(table);
        const auto destinations =
            fib.destinations_after(after ? std::optional(after->dst()) : std::nullopt, entries_a_page);
        for (const net::Prefix& dst : destinations) {
            for (const fib::SourceAction& entry : fib.destination(dst).sources) {
                page.rows.push_back(
                    {{dst, entry.src}, views::view_of(entry.action, components_.links), table});
            }
        }
        if (!destinations.empty()) page.next = net::PrefixPair(destinations.back());
        return page;
    }

    control::Page<control::FlowRow, std::uint32_t> flows(std::uint32_t from) const override {
        const dataplane::FlowTable* table = components_.fast_path.flow_table();
        if (table == nullptr) return {};
        std::vector<dataplane::Flow> found;
        control::Page<control::FlowRow, std::uint32_t> page{.next = table->list(from, found)};
        for (const dataplane::Flow& flow : found) {
            page.rows.push_back({flow.arriving, flow.leaving, interface_name(flow.ingress),
                                 interface_name(flow.egress), flow.mark, flow.packets, flow.bytes});
        }
        return page;
    }

    std::optional<control::RouteRow> selected_route(const net::PrefixPair& pair) const override {
        const auto entry = components_.router.find_pair(pair);
        if (!entry) return std::nullopt;
        if (entry->local) return own_route(pair, *entry->local);
        const auto route = std::ranges::find_if(entry->routes, &babel::RouteView::selected);
        return route == entry->routes.end() ? std::nullopt : std::optional(view_of(pair, *route));
    }

    control::LookupView lookup(const control::LookupQuery& query) const override {
        return look_up(components_, query);
    }

    std::string configuration() const override { return *components_.config.text; }

private:
    template <typename Row, typename AddRows>
    control::Page<Row> page_of(const control::Cursor& after, AddRows add_rows) const {
        control::Page<Row> page;
        const auto entries = components_.router.pairs(after, entries_a_page);
        for (const babel::PairView& entry : entries) add_rows(entry, page.rows);
        if (entries.size() == entries_a_page) page.next = entries.back().pair;
        return page;
    }

    std::string interface_name(std::uint32_t ifindex) const {
        const kernel::Link* link = components_.links.find(ifindex);
        return link == nullptr ? "" : net::printable(link->name);
    }

    control::RouteRow own_route(const net::PrefixPair& pair, const babel::LocalRoute& route) const {
        return {.pair = pair,
                .router_id = babel::to_string(components_.router.router_id()),
                .seqno = components_.router.seqno(),
                .metric = route.metric,
                .advertised_metric = route.metric,
                .interface = interface_name(route.ifindex),
                .selected = true};
    }

    control::InterfaceRow describe(const kernel::Link& link, const config::InterfaceEntry& settings) const {
        auto hook = components_.fast_path.hook_of(link.index);
        return {.name = net::printable(link.name),
                .ifindex = link.index,
                .up = link.running,
                .babel = settings.speaks_babel,
                .type = name_among({"wired", "wireless", "tunnel"}, settings.babel.type),
                .mtu = link.mtu,
                .link_local = link.link_local(),
                .ipv4 = link.ipv4(),
                .authenticated = !settings.babel.keys.empty(),
                .hook = std::string(hook.hook),
                .hook_reason = std::move(hook.reason),
                .urpf = name_among({"off", "loose", "strict"}, settings.dataplane.urpf)};
    }

    Components components_;
};

}  // namespace

control::ActionView view_of(const fib::Action& action, const kernel::Links& links) {
    const kernel::Link* link = links.find(action.ifindex);
    return {name_of(action.kind), action.gateway, link == nullptr ? "" : net::printable(link->name)};
}

std::unique_ptr<control::Agent> make_view(const Components& components) {
    return std::make_unique<View>(components);
}

}  // namespace xbabel::views
