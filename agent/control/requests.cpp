#include "conversations.hpp"

#include "json.hpp"
#include "xbabel/net/text.hpp"

namespace xbabel::control {
namespace {

template <typename T>
std::optional<T> parsed(const Json& request, const char* key) {
    if (!request.contains(key)) return std::nullopt;
    const auto value = T::parse(request.at(key).get<std::string>());
    if (!value) throw std::invalid_argument(fmt::format("malformed \"{}\"", key));
    return value;
}

bool admits(const Filter& filter, const InterfaceRow& row) { return filter.admits(row.name); }
bool admits(const Filter& filter, const NeighbourRow& row) { return filter.admits(row.interface); }
bool admits(const Filter& filter, const UplinkRow& row) { return filter.admits(row.interface); }
bool admits(const Filter& filter, const SourceRow& row) { return filter.admits(row.pair); }
bool admits(const Filter& filter, const RouteRow& row) {
    return filter.admits(row.pair) && filter.admits(row.interface) && (row.selected || !filter.only_selected);
}
bool admits(const Filter& filter, const FibRow& row) {
    return filter.admits(row.pair) && filter.admits(row.action.interface);
}
bool admits(const Filter& filter, const FlowRow& row) {
    const auto within = [&](const net::Address& address) {
        return !filter.prefix || filter.prefix->contains(address);
    };
    return std::ranges::any_of(
               std::array{row.arriving.src, row.arriving.dst, row.leaving.src, row.leaving.dst}, within) &&
           (filter.admits(row.ingress) || filter.admits(row.egress));
}

class CliConversation final : public Conversation {
public:
    CliConversation(Agent& agent, Monitors& monitors, Tracers& tracers)
        : agent_(agent), monitors_(monitors), tracers_(tracers) {}

    void request(std::string_view line) override {
        if (!request_) request_ = line;
    }

    Next produce(std::string& out) override {
        if (!request_) return Next::request;
        if (monitor_) return monitor_->report(out) ? Next::more : Next::watch;
        if (trace_) {
            out += trace_->take();
            return out.empty() ? Next::watch : Next::more;
        }
        try {
            if (answer(Json::parse(*request_), out)) return reloaded_ ? Next::watch : Next::more;
            out += "ok\n";
        } catch (const std::exception& error) {
            out += fmt::format("error {}\n", net::printable(error.what()));
        }
        return Next::close;
    }

private:
    // True if the answer goes on.
    bool answer(const Json& request, std::string& out) {
        if (request.value("version", 0) != protocol_version) {
            throw std::invalid_argument("the agent is xbabel " XBABEL_VERSION
                                        "; use the CLI of that version");
        }
        filter_ = {parsed<net::Prefix>(request, "prefix"), request.value("interface", ""),
                   request.value("only_defaults", false), request.value("only_selected", false),
                   table_in(request)};
        const std::string verb = request.value("verb", "");
        if (verb == "routes") return list(agent_.routes(cursor_), cursor_, out);
        if (verb == "sources") return list(agent_.sources(cursor_), cursor_, out);
        if (verb == "fib") return list_fib(out);
        if (verb == "flows") return list(agent_.flows(flow_cursor_.value_or(0)), flow_cursor_, out);
        if (verb == "interfaces") return list(Page<InterfaceRow>{agent_.interfaces()}, cursor_, out);
        if (verb == "neighbours") return list(Page<NeighbourRow>{agent_.neighbours()}, cursor_, out);
        if (verb == "uplinks") return list(Page<UplinkRow>{agent_.status().uplinks}, cursor_, out);
        if (verb == "status") {
            out += line_of(status_of(agent_));
        } else if (verb == "lookup") {
            out += line_of(look_up(request));
        } else if (verb == "config") {
            out += line_of({{"text", agent_.configuration()}});
        } else if (verb == "reload") {
            return reload(out);
        } else if (verb == "monitor") {
            monitor_.emplace(agent_, monitors_, filter_);
        } else if (verb == "trace") {
            trace_.emplace(tracers_, filter_, wake);
        } else {
            throw std::invalid_argument("unknown request");
        }
        return monitor_ || trace_;
    }

    // The answer waits for the programs to be attached, but not for those of hundreds of links.
    bool reload(std::string& out) {
        const auto now = std::chrono::steady_clock::now();
        if (!reloaded_) {
            if (const auto error = agent_.reload()) throw std::runtime_error(*error);
            reloaded_ = now;
        }
        const StatusView status = agent_.status();
        if (!status.is_settled && now < *reloaded_ + std::chrono::seconds(10)) return true;
        out += line_of({{"warnings", status.warnings}});
        return false;
    }

    std::optional<std::uint32_t> table_in(const Json& request) const {
        if (!request.contains("table")) return std::nullopt;
        const auto table = request.at("table").get<std::uint32_t>();
        const auto tables = agent_.fib_tables();
        if (std::ranges::find(tables, table) != tables.end()) return table;
        throw std::invalid_argument(fmt::format(
            "the agent has a FIB for table {} alone; `ip route show table {}` lists the kernel's routes",
            fmt::join(tables, " and "), table));
    }

    // One table after the other.
    bool list_fib(std::string& out) {
        const auto tables = filter_.table ? std::vector{*filter_.table} : agent_.fib_tables();
        auto table = std::ranges::lower_bound(tables, fib_table_);
        if (table == tables.end()) return false;
        if (!list(agent_.fib(*table, cursor_), cursor_, out) && ++table == tables.end()) return false;
        fib_table_ = *table;
        return true;
    }

    Json look_up(const Json& request) const {
        const auto dst = parsed<net::Address>(request, "dst");
        const auto src = parsed<net::Address>(request, "src");
        if (!dst || (src && src->family() != dst->family())) {
            throw std::invalid_argument("a look-up needs a destination, and a source of the same family");
        }
        const LookupQuery query{*dst,
                                src,
                                request.value("multicast_rpf", false),
                                filter_.table,
                                request.value("iif", ""),
                                request.value("mark", 0U)};
        return json_of(query, agent_.lookup(query));
    }

    template <typename Row, typename Position>
    bool list(const Page<Row, Position>& page, std::optional<Position>& cursor, std::string& out) const {
        for (const Row& row : page.rows) {
            if (admits(filter_, row)) out += line_of(json_of(row));
        }
        cursor = page.next;
        return cursor.has_value();
    }

    Agent& agent_;
    Monitors& monitors_;
    Tracers& tracers_;
    std::optional<std::string> request_;
    std::optional<std::chrono::steady_clock::time_point> reloaded_;
    Filter filter_;
    Cursor cursor_;
    std::uint32_t fib_table_ = 0;
    std::optional<std::uint32_t> flow_cursor_;
    std::optional<Monitor> monitor_;
    std::optional<TraceQueue> trace_;
};

}  // namespace

std::unique_ptr<Conversation> converse_with_cli(Agent& agent, Monitors& monitors, Tracers& tracers) {
    return std::make_unique<CliConversation>(agent, monitors, tracers);
}

}  // namespace xbabel::control
