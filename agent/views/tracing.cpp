#include "xbabel/views/tracing.hpp"

#include <fcntl.h>
#include <poll.h>
#include <spdlog/spdlog.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "xbabel/net/text.hpp"

namespace xbabel::views {
namespace {

// Whether standard error can take a line without blocking. Half of a pipe is kept for the lines that are not
// trace events; a socket, such as the journal's, stops being writable when it is a quarter full.
bool log_has_room() {
    pollfd log{.fd = STDERR_FILENO, .events = POLLOUT};
    if (::poll(&log, 1, 0) != 1) return false;
    const int capacity = ::fcntl(STDERR_FILENO, F_GETPIPE_SZ);
    int queued = 0;
    return capacity < 0 || ::ioctl(STDERR_FILENO, FIONREAD, &queued) != 0 || queued < capacity / 2;
}

const char* verb_of(kernel::Operation operation) {
    return std::array{"add", "replace", "delete"}.at(static_cast<std::size_t>(operation));
}

// Puts one of the kernel module's events into words.
class KernelEventWriter {
public:
    explicit KernelEventWriter(const kernel::Links& links) : links_(links) {}

    void operator()(const kernel::RouteWrite& write) {
        text = {"kernel_route",
                fmt::format("kernel: {} route", verb_of(write.operation)),
                {{"operation", std::string(verb_of(write.operation))}}};
        add_route(write.pair, write.route);
    }

    void operator()(const kernel::RouteRepair& repair) {
        text = {"route_repair", "kernel: found deleted or altered: route"};
        add_route(repair.pair, repair.route);
    }

    void operator()(const kernel::RuleWrite& write) {
        text = {"kernel_rule",
                fmt::format("kernel: {} rule", verb_of(write.operation)),
                {{"operation", std::string(verb_of(write.operation))}}};
        if (write.go_to) {
            add("goto", std::int64_t{*write.go_to});
        } else {
            add("from", write.src.to_string());
            add("table", std::int64_t{write.table});
        }
        if (write.suppress_length) add("suppress_prefixlength", std::int64_t{*write.suppress_length});
        if (!write.outcome) add_error(write.outcome);
    }

    void operator()(const kernel::RuleRepair& /*repair*/) {
        text = {"rule_repair", "kernel: the policy rules had been altered, and were written again"};
    }

    void operator()(const kernel::Refusal& refusal) {
        subject.pair = refusal.pair;
        text = {"kernel_refusal", fmt::format("kernel: refused route {}", refusal.pair)};
        add_error(refusal.outcome);
    }

    control::TraceSubject subject;
    control::TraceText text;

private:
    template <typename Value>
    void add(std::string_view name, const Value& value) {
        text.message += fmt::format(" {} {}", name, value);
        text.fields.emplace_back(name, value);
    }

    void add_error(const netlink::Outcome& outcome) {
        const std::string error = net::printable(outcome.to_string());
        text.message += ": " + error;
        text.fields.emplace_back("error", error);
    }

    void add_route(const net::PrefixPair& pair, const kernel::TableRoute& route) {
        const fib::Action& action = route.attributes.action;
        const std::string kind = kernel::is_throw(route.attributes) ? "throw" : name_of(action.kind);
        subject.pair = pair;
        text.message +=
            fmt::format(" {}{}", pair, action.kind == fib::Action::Kind::forward ? "" : " " + kind);
        text.fields.emplace_back("action", kind);
        if (action.gateway) add("via", action.gateway->to_string());
        if (const kernel::Link* link = links_.find(action.ifindex)) {
            subject.interface = net::printable(link->name);
            text.message += " dev " + subject.interface;
        }
        add("table", std::int64_t{route.key.table});
        add("metric", std::int64_t{route.key.metric});
    }

    const kernel::Links& links_;
};

}  // namespace

Tracing::Tracing(babel::Router& router, kernel::Tables& tables, const kernel::Links& links,
                 control::Tracers& tracers)
    : router_(router), tables_(tables), links_(links), tracers_(tracers) {
    tracers_.on_change([this] { update(); });
    update();
}

Tracing::~Tracing() {
    tracers_.on_change({});
    set_sinks(false);
}

void Tracing::update() {
    logs_ = spdlog::should_log(spdlog::level::debug);
    set_sinks(logs_ || !tracers_.empty());
}

void Tracing::set_sinks(bool on) {
    const auto sink = [this](const auto& event) { publish(event); };
    router_.set_trace_sink(on ? sink : babel::TraceSink());
    tables_.set_trace_sink(on ? sink : kernel::KernelEventSink());
}

void Tracing::publish(const babel::TraceEvent& event) {
    if (may_log()) spdlog::debug("{}", event.sentence());
    tracers_.publish({net::printable(event.interface), event.pair}, [&] {
        control::TraceText text{event.kind(), event.sentence()};
        for (babel::TraceField& field : event.fields())
            text.fields.emplace_back(field.name, std::move(field.value));
        return text;
    });
}

void Tracing::publish(const kernel::KernelEvent& event) {
    KernelEventWriter writer(links_);
    std::visit(writer, event);
    if (may_log()) spdlog::debug("{}", writer.text.message);
    tracers_.publish(writer.subject, [&] { return writer.text; });
}

bool Tracing::may_log() {
    if (!logs_) return false;
    report_unlogged();
    if (unlogged_ == 0 && log_has_room()) return true;
    ++unlogged_;
    return false;
}

void Tracing::report_unlogged() {
    if (unlogged_ == 0 || !log_has_room()) return;
    spdlog::debug("{} events were lost, as the log was read too slowly", std::exchange(unlogged_, 0));
}

}  // namespace xbabel::views
